# Set POSTGRES_PASSWORD and PRIORCAST_BOOTSTRAP_KEY, each from `openssl rand -hex 24`, then:
#   docker compose up --build --scale worker=2
name: priorcast

x-settings: &settings
  PRIORCAST_DATABASE_URL: postgresql://priorcast@postgres:5432/priorcast
  PRIORCAST_BROKER_URL: redis://redis:6379/0
  # Apart from the URL, where some characters would need escaping.
  PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD to a secret for the database}

x-priorcast: &priorcast
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    postgres:
      condition: service_healthy
    redis:
      condition: service_healthy

services:
  api:
    <<: *priorcast
    command: ["serve", "--host", "0.0.0.0", "--port", "8000"]
    environment:
      <<: *settings
      PRIORCAST_BOOTSTRAP_KEY: ${PRIORCAST_BOOTSTRAP_KEY:?set PRIORCAST_BOOTSTRAP_KEY to a secret for the API}
    ports:
      - "127.0.0.1:8000:8000"

  worker:
    <<: *priorcast
    command: ["worker"]
    environment: *settings
    healthcheck:
      disable: true  # the image's check asks the API, which does not run here

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: priorcast
      POSTGRES_DB: priorcast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD to a secret for the database}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "priorcast"]
      interval: 3s
      retries: 20

  redis:
    image: redis:7
    restart: unless-stopped
    volumes:
      - redis:/data
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 3s
      retries: 20

volumes:
  postgres:
  redis:
