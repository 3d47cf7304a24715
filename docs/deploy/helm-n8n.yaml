# Values for n8n's own chart, in n8n-io/n8n-hosting. Merge them into your own file: Helm replaces a list, and does not
# add to it, so passing both files would lose your extraEnv. ../deployment.md#helm has the rest.
image:
  # n8n's version. The sidecar's image has this tag too.
  tag: "2.41.1"

config:
  timezone: &zone UTC
  extraEnv:
    # Expressions and schedules take their time zone from here.
    - name: GENERIC_TIMEZONE
      value: *zone

taskRunners:
  enabled: true
  image:
    # The launcher's image, built for that version of n8n and pushed to your own registry.
    repository: registry.example.com/task-runner-launcher
  resources:
    # Two JavaScript runners may not fit under the chart's limit of 512Mi.
    requests:
      cpu: 100m
      memory: 384Mi
    limits:
      cpu: "2"
      memory: 1Gi
  extraEnv:
    # JavaScript Code nodes take their time zone from here, not from n8n.
    - name: GENERIC_TIMEZONE
      value: *zone
    # With this heap each, two JavaScript runners fit under the limit.
    - name: NODE_OPTIONS
      value: --max-old-space-size=256
    # n8n gets its SIGTERM 10 s after the sidecar, because of the chart's preStop hook.
    - name: N8N_RUNNERS_LAUNCHER_GRACEFUL_SHUTDOWN_TIMEOUT
      value: "60"

# Longer than that deadline.
lifecycle:
  main:
    terminationGracePeriodSeconds: 70
  worker:
    terminationGracePeriodSeconds: 70

serviceAccount:
  # With the account's token, code that escapes a runner could read the namespace's Secrets.
  automountServiceAccountToken: false
