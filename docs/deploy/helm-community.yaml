# Values for the chart community-charts/n8n. ../deployment.md#helm says what else to set.
# This file was read against the chart, and has never been installed.
# The pod also needs terminationGracePeriodSeconds: 60, or more if n8n does, since the launcher takes up to 50 s to stop.
# Give the sidecar GENERIC_TIMEZONE, and NODE_OPTIONS=--max-old-space-size=256 so that two JavaScript runners fit.
# The chart sets "command", so there is no init. For Python, give the pod shareProcessNamespace: true.
taskRunners:
  mode: external
  external:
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
