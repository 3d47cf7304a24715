# Values for n8n's own chart, in n8n-io/n8n-hosting. ../deployment.md#helm says what else to set.
# This file was read against the chart, and has never been installed.
# The pod also needs terminationGracePeriodSeconds: 60, or more if n8n does, since the launcher takes up to 50 s to stop.
taskRunners:
  enabled: true
  image:
    # The launcher's image, built for your version of n8n and pushed to your own registry.
    repository: registry.example.com/task-runner-launcher
    tag: "2.41.1"
  resources:
    # The chart's limit of 512Mi leaves no room for a second JavaScript runner.
    requests:
      cpu: 100m
      memory: 384Mi
    limits:
      cpu: "2"
      memory: 1Gi
  extraEnv:
    # Code nodes take their time zone from here, not from n8n.
    - name: GENERIC_TIMEZONE
      value: UTC
    # With this heap each, two JavaScript runners fit under the limit.
    - name: NODE_OPTIONS
      value: --max-old-space-size=256
