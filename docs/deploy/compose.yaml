# One n8n and its launcher. Needs RUNNERS_AUTH_TOKEN in the environment or in .env. Set GENERIC_TIMEZONE there too.
# N8N_VERSION chooses the version. In a copy of this file, LAUNCHER_SOURCE has to name the launcher's repository.
services:
  n8n:
    image: n8nio/n8n:${N8N_VERSION:-2.41.1}
    restart: unless-stopped
    stop_grace_period: 60s
    ports:
      - 127.0.0.1:5678:5678
    volumes:
      - n8n:/home/node/.n8n
    environment:
      N8N_RUNNERS_MODE: external
      # For n8n 1.x, set both to true in .env. Otherwise they stay unset.
      N8N_RUNNERS_ENABLED:
      N8N_NATIVE_PYTHON_RUNNER:
      N8N_RUNNERS_BROKER_LISTEN_ADDRESS: 0.0.0.0
      N8N_RUNNERS_AUTH_TOKEN: ${RUNNERS_AUTH_TOKEN:?set it to a long random secret}
      GENERIC_TIMEZONE: ${GENERIC_TIMEZONE:-UTC}

  # No depends_on: the launcher waits for n8n by itself, and the two should be told to stop together.
  # The image has its own init. Add "init: true" only for a -distroless tag.
  launcher:
    image: task-runner-launcher:${N8N_VERSION:-2.41.1}
    # No registry has this image. Compose builds it when it is missing, and under --build.
    pull_policy: never
    build:
      context: ${LAUNCHER_SOURCE:-../..}
      args:
        RUNNERS_TAG: ${N8N_VERSION:-2.41.1}
    restart: unless-stopped
    # It finishes its tasks and exits. Outside queue mode, a stopping n8n hands out no more.
    stop_signal: SIGINT
    stop_grace_period: 60s
    environment:
      N8N_RUNNERS_TASK_BROKER_URI: http://n8n:5679
      N8N_RUNNERS_AUTH_TOKEN: ${RUNNERS_AUTH_TOKEN:?set it to a long random secret}
      # Code nodes take their time zone from here, not from n8n.
      GENERIC_TIMEZONE: ${GENERIC_TIMEZONE:-UTC}

volumes:
  n8n: {}
