# The launcher's image for the chart community-charts/n8n, which has no key that adds a variable to the sidecar.
ARG N8N_VERSION=2.41.1
FROM task-runner-launcher:${N8N_VERSION}

# The chart always sets N8N_RUNNERS_MAX_CONCURRENCY, which would keep the launcher to one runner.
ENV N8N_RUNNERS_LAUNCHER_MAX_RUNNERS=2
# The chart sets these from its "nodes" values, and the image's config file would replace them.
ENV N8N_RUNNERS_LAUNCHER_PASS_ENV=NODE_FUNCTION_ALLOW_BUILTIN,NODE_FUNCTION_ALLOW_EXTERNAL,N8N_RUNNERS_STDLIB_ALLOW,N8N_RUNNERS_EXTERNAL_ALLOW
