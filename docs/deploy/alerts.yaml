# Example rules for Prometheus. Scrape the launcher every 15 s or more often.
groups:
  - name: task-runner-launcher
    interval: 15s
    rules:
      # It goes by what a target has served in the last day, so the job may have any name.
      - alert: TaskRunnerLauncherDown
        expr: up == 0 and on (job, instance) max_over_time(n8n_launcher_build_info[1d])
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The launcher on {{ $labels.instance }} does not answer"
      # Service discovery drops a dead target, and then there is no "up" to see.
      - alert: NoTaskRunnerLauncher
        expr: absent(n8n_launcher_build_info)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "No launcher answers"
      # The launcher kills a runner after six failed checks. n8n may drop it sooner, for a missed heartbeat.
      - alert: TaskRunnerHangs
        expr: >-
          sum without (reason) (increase(n8n_launcher_runner_exits_total{reason="unresponsive"}[10m])) > 0
          or increase(n8n_launcher_runner_health_check_failures_total[10m]) >= 6
        labels:
          severity: warning
        annotations:
          summary: "The {{ $labels.runner_type }} runner on {{ $labels.instance }} hangs. Look for a Code node that computes without a pause"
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
