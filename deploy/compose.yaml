# Put POSTGRES_PASSWORD, LENSPAIR_CLIENT_ID and LENSPAIR_CLIENT_SECRET in deploy/.env, then:
#   docker compose -f deploy/compose.yaml run --rm lenspair backfill
#   docker compose -f deploy/compose.yaml up --detach
services:
  lenspair:
    build: ..
    restart: unless-stopped
    depends_on:
      postgres:
        condition: service_healthy
    environment:
      LENSPAIR_DB: postgresql://lenspair@postgres/lenspair
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
      LENSPAIR_CLIENT_ID: ${LENSPAIR_CLIENT_ID:?set it in deploy/.env}
      LENSPAIR_CLIENT_SECRET: ${LENSPAIR_CLIENT_SECRET:?set it in deploy/.env}
      LENSPAIR_WEBHOOK: ${LENSPAIR_WEBHOOK:-}
      LENSPAIR_NOTIFY: ${LENSPAIR_NOTIFY:-}
      LENSPAIR_TRIAGE_TOKEN: ${LENSPAIR_TRIAGE_TOKEN:-}
      LENSPAIR_PUBLIC_URL: ${LENSPAIR_PUBLIC_URL:-http://127.0.0.1:8000}
    ports:
      - 127.0.0.1:8000:8000
    volumes:
      - data:/data
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
    init: true
    stop_grace_period: 60s

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: lenspair
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, lenspair]
      interval: 5s
      retries: 12

volumes:
  data:
  postgres:
