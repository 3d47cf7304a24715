# Queue mode: a main instance and two workers, each worker with a launcher of its own.
# Needs RUNNERS_AUTH_TOKEN, N8N_ENCRYPTION_KEY and POSTGRES_PASSWORD in the environment or in .env.
x-n8n: &n8n
  image: n8nio/n8n:2.41.1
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
    N8N_RUNNERS_BROKER_LISTEN_ADDRESS: 0.0.0.0
    N8N_RUNNERS_AUTH_TOKEN: &token ${RUNNERS_AUTH_TOKEN:?set it to a long random secret}

x-worker: &worker
  <<: *n8n
  command: worker
  depends_on:
    - main

# No depends_on: a launcher and its worker should be told to stop together.
x-launcher: &launcher
  build:
    context: ../..
    args:
      RUNNERS_TAG: 2.41.1
  restart: unless-stopped
  stop_grace_period: 60s
  init: true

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

  # Add workers in pairs, not with --scale: a launcher must always reach the same worker.
  worker-1: *worker
  launcher-1:
    <<: *launcher
    environment:
      N8N_RUNNERS_TASK_BROKER_URI: http://worker-1:5679
      N8N_RUNNERS_AUTH_TOKEN: *token

  worker-2: *worker
  launcher-2:
    <<: *launcher
    environment:
      N8N_RUNNERS_TASK_BROKER_URI: http://worker-2:5679
      N8N_RUNNERS_AUTH_TOKEN: *token

volumes:
  postgres: {}
