# Example rules for Prometheus. Scrape the launcher every 15 s or more often.
groups:
  - name: task-runner-launcher
    interval: 15s
    rules:
      - alert: TaskRunnerCrashLoop
        expr: n8n_launcher_runner_crash_loop == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The {{ $labels.runner_type }} runner on {{ $labels.instance }} keeps failing"
      # A runner that a task crashes is replaced at once, and is no crash loop. Its other tasks fail with it.
      - alert: TaskRunnerCrashes
        expr: sum without (reason) (increase(n8n_launcher_runner_exits_total{reason=~"error|signal"}[10m])) >= 3
        labels:
          severity: warning
        annotations:
          summary: "The {{ $labels.runner_type }} runner on {{ $labels.instance }} has crashed several times. Look for a Code node that does this"
      # With a list of brokers, this metric counts those that are out of reach.
      - alert: TaskBrokerLost
        expr: n8n_launcher_runner_state{state="waiting"} > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The {{ $labels.runner_type }} launcher on {{ $labels.instance }} can't reach a task broker"
      # Only a launcher with a list of brokers has this metric.
      - alert: NoTaskBroker
        expr: n8n_launcher_brokers == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The launcher on {{ $labels.instance }} serves no worker"
      # n8n fails a waiting task after about 61 s, so this has no "for": the metric is a duration already.
      - alert: TaskRunnerBacklog
        expr: n8n_launcher_backlog_seconds > 15
        labels:
          severity: warning
        annotations:
          summary: "Tasks keep waiting for a {{ $labels.runner_type }} runner on {{ $labels.instance }}"
