# Values for the chart community-charts/n8n. Merge them into your own file: Helm replaces a list, and does not add to
# it. ../deployment.md#helm has the rest, with a patch that the pod needs.
image:
  # n8n's version.
  tag: &version "2.41.1"

# The chart gives this to n8n and to the sidecar.
timezone: UTC

taskRunners:
  mode: external
  external:
    image:
      # The image from helm-community.Dockerfile, pushed to your own registry.
      repository: registry.example.com/task-runner-launcher-community
      tag: *version
    # With this heap each, two JavaScript runners fit under the limit.
    nodeOptions:
      - --max-old-space-size=256
    resources:
      # Two JavaScript runners may not fit under the chart's limit of 512Mi.
      requests:
        cpu: 100m
        memory: 384Mi
      limits:
        cpu: "2"
        memory: 1Gi

serviceAccount:
  # Code that escapes a runner could use the account's token.
  automount: false
