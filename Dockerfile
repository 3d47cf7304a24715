# The tag of n8nio/runners: the version of your n8n, with -distroless for that variant.
ARG RUNNERS_TAG=2.41.1
# Or the whole name of an image of your own that extends it.
ARG BASE_IMAGE=n8nio/runners:${RUNNERS_TAG}

# No --platform here: Docker without BuildKit refuses $BUILDPLATFORM, and Podman 4.3 refuses a default for it.
FROM node:24-slim AS build
WORKDIR /source
COPY package.json package-lock.json tsconfig.json LICENSE ./
COPY scripts scripts
COPY src src
RUN node scripts/build.mjs && node scripts/layout.mjs layout

# This stage records the runner's boot cache. There may be no shell here, and the image works without the cache.
FROM ${BASE_IMAGE} AS prepared
USER 0
COPY --from=build /source/layout/opt/task-runner-launcher /opt/task-runner-launcher
RUN ["/usr/local/bin/node", "-e", "child_process.spawnSync(process.execPath, ['/opt/task-runner-launcher/main.js', '--prepare'], { stdio: 'inherit' })"]

# The user, entry point and config file stay the image's own.
FROM ${BASE_IMAGE}
COPY --from=prepared /opt/task-runner-launcher /opt/task-runner-launcher
COPY --from=build /source/layout/usr/local/bin/task-runner-launcher /usr/local/bin/task-runner-launcher
HEALTHCHECK --interval=30s --timeout=5s --start-period=10s CMD ["/usr/local/bin/task-runner-launcher", "--probe"]
