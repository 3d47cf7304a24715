# Queue mode: a main instance, any number of workers, and one launcher for them all.
# Needs RUNNERS_AUTH_TOKEN, N8N_ENCRYPTION_KEY and POSTGRES_PASSWORD in the environment or in .env.
# Set GENERIC_TIMEZONE there too.
# N8N_VERSION chooses the version. In a copy of this file, LAUNCHER_SOURCE has to name the launcher's repository.
x-n8n: &n8n
  image: n8nio/n8n:${N8N_VERSION:-2.41.1}
  restart: unless-stopped
  stop_grace_period: 60s
  environment:
    EXECUTIONS_MODE: queue
    # The main instance then runs no Code node, and needs no launcher.
    OFFLOAD_MANUAL_EXECUTIONS_TO_WORKERS: "true"
    QUEUE_BULL_REDIS_HOST: redis
    DB_TYPE: postgresdb
    DB_POSTGRESDB_HOST: postgres
    DB_POSTGRESDB_PASSWORD: ${POSTGRES_PASSWORD:?set it to a long random secret}
    N8N_ENCRYPTION_KEY: ${N8N_ENCRYPTION_KEY:?set it to a long random secret}
    N8N_RUNNERS_MODE: external
    # For n8n 1.x, set both to true in .env. Otherwise they stay unset.
    N8N_RUNNERS_ENABLED:
    N8N_NATIVE_PYTHON_RUNNER:
    N8N_RUNNERS_BROKER_LISTEN_ADDRESS: 0.0.0.0
    N8N_RUNNERS_AUTH_TOKEN: &token ${RUNNERS_AUTH_TOKEN:?set it to a long random secret}
    GENERIC_TIMEZONE: &zone ${GENERIC_TIMEZONE:-UTC}

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    volumes:
      - postgres:/var/lib/postgresql/data
    environment:
      POSTGRES_DB: n8n
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it to a long random secret}

  redis:
    image: redis:7
    restart: unless-stopped

  main:
    <<: *n8n
    ports:
      - 127.0.0.1:5678:5678
    depends_on:
      - postgres
      - redis

  # Change their number at any time: docker compose up --detach --no-recreate --scale worker=3
  worker:
    <<: *n8n
    command: worker
    deploy:
      replicas: 2
    depends_on:
      - main

  # No depends_on: the launcher finds workers by itself, and should be told to stop together with them.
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
    stop_grace_period: 60s
    environment:
      N8N_RUNNERS_LAUNCHER_BROKERS: worker
      N8N_RUNNERS_AUTH_TOKEN: *token
      # Code nodes take their time zone from here, not from n8n.
      GENERIC_TIMEZONE: *zone

volumes:
  postgres: {}
