# Example rules for Prometheus.
groups:
  - name: task-runner-launcher
    rules:
      - alert: TaskRunnerCrashLoop
        expr: n8n_launcher_runner_crash_loop == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The {{ $labels.runner_type }} runner on {{ $labels.instance }} keeps failing"
      - alert: TaskBrokerLost
        expr: n8n_launcher_runner_state{state="waiting"} == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The {{ $labels.runner_type }} launcher on {{ $labels.instance }} has no task broker"
      - alert: TaskRunnerBacklog
        expr: n8n_launcher_backlog_seconds > 20
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "Tasks keep waiting for a {{ $labels.runner_type }} runner on {{ $labels.instance }}"
