# The launcher's image for the chart community-charts/n8n, which has no key that adds a variable to the sidecar.
ARG N8N_VERSION=2.41.1
FROM task-runner-launcher:${N8N_VERSION}

# The chart always sets N8N_RUNNERS_MAX_CONCURRENCY, which would keep the launcher to one runner.
ENV N8N_RUNNERS_LAUNCHER_MAX_RUNNERS=2
# The chart sets these from its "nodes" values, and the image's config file would replace them.
ENV N8N_RUNNERS_LAUNCHER_PASS_ENV=NODE_PATH,NODE_FUNCTION_ALLOW_BUILTIN,NODE_FUNCTION_ALLOW_EXTERNAL,N8N_RUNNERS_STDLIB_ALLOW,N8N_RUNNERS_EXTERNAL_ALLOW
# The chart installs its npm packages here.
ENV NODE_PATH=/home/node/.n8n/node_modules
COPY helm-community.cjs /usr/local/bin/task-runner-launcher

# The chart names its Python packages' folder in PYTHONPATH, which the runner ignores. A .pth file counts.
USER 0
RUN ["/usr/local/bin/node", "-e", "fs.chmodSync('/usr/local/bin/task-runner-launcher', 0o755); for (const site of fs.globSync('/opt/runners/task-runner-python/.venv/lib/python*/site-packages')) fs.writeFileSync(site + '/chart.pth', '/home/node/.python-packages')"]
USER 1000
