# Production. Secrets come from .env (see .env.example), and a TLS proxy must stand in front of `web`.
name: margin-admin

x-environment: &environment
  MARGIN_ADMIN_PRODUCTION: "true"
  MARGIN_ADMIN_HOME: /var/lib/margin-admin
  MARGIN_ADMIN_PROXIES: ${MARGIN_ADMIN_PROXIES:-1}
  MARGIN_ADMIN_PULSE_FILE: /tmp/pulse
  # In .env these two name folders of the host, which `live` and `webhooks` mount here.
  MARGIN_ADMIN_INBOX: ${MARGIN_ADMIN_INBOX:+/srv/inbox}
  MARGIN_ADMIN_RESULTS: ${MARGIN_ADMIN_RESULTS:+/srv/results}
  SECRET_KEY: ${SECRET_KEY:?set it in .env}
  ALLOWED_HOSTS: ${ALLOWED_HOSTS:?set it in .env}
  EMAIL_URL: ${EMAIL_URL:?name a mail server in .env}
  # This role owns nothing, so it cannot disable a trigger. Only `migrate` has the owner's password.
  DATABASE_URL: postgresql://margin_app:${APP_POSTGRES_PASSWORD:-${REDIS_PASSWORD:?set it in .env}}@postgres:5432/margin
  POSTGRES_PASSWORD: ""
  CELERY_BROKER_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0
  CACHE_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/1

x-logging: &logging
  driver: json-file
  options: {max-size: 50m, max-file: "10"}

x-application: &application
  logging: *logging
  build: .
  init: true
  env_file: .env
  environment: *environment
  volumes: [files:/var/lib/margin-admin]
  restart: unless-stopped # a Celery worker can exit when it loses its broker
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

x-pulse: &pulse
  test: [CMD-SHELL, 'find "$$MARGIN_ADMIN_PULSE_FILE" -mmin -2 | grep -q .']
  interval: 30s
  start_period: 60s

services:
  postgres:
    image: postgres:15
    command: postgres -c max_connections=200
    environment:
      POSTGRES_USER: margin
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: [database:/var/lib/postgresql/data]
    shm_size: 256mb
    logging: *logging
    restart: unless-stopped
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, margin]
      interval: 5s
      retries: 12

  redis: # keeps nothing on disk: every job is in the database, and a lost message is sent again
    image: redis:7
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    logging: *logging
    restart: unless-stopped
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
      retries: 12

  migrate:
    <<: *application
    command: margin-admin migrate --no-input
    environment:
      <<: *environment
      DATABASE_URL: postgresql://margin:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/margin
      MARGIN_ADMIN_DATABASE_ROLE: margin_app
      MARGIN_ADMIN_DATABASE_ROLE_PASSWORD: ${APP_POSTGRES_PASSWORD:-${REDIS_PASSWORD:?set it in .env}}
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  web: # more threads than MARGIN_ADMIN_WAITING_WRITES, so that reads never wait behind writes
    <<: *application
    command: >-
      gunicorn margin_admin.wsgi --bind 0.0.0.0:8000 --workers ${WEB_PROCESSES:-2} --threads 32 --timeout 120
      --no-control-socket
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz')"]
      interval: 15s
      timeout: 20s
      start_period: 30s

  live: # eight processes: a run of each division, a large upload, the inbox, two that send mail, and the scheduler's tick
    <<: *application
    command: >-
      celery --app margin_admin.celery --quiet worker --queues live,mail --concurrency ${LIVE_PROCESSES:-8}
      --without-gossip --without-mingle --without-heartbeat
    volumes: [files:/var/lib/margin-admin, "${MARGIN_ADMIN_INBOX:-inbox}:/srv/inbox"]
    stop_grace_period: 2m
    healthcheck: *pulse

  studies:
    <<: *application
    command: >-
      nice celery --app margin_admin.celery --quiet worker --queues studies --concurrency ${STUDY_PROCESSES:-2}
      --without-gossip --without-mingle --without-heartbeat
    healthcheck: *pulse

  webhooks: # threads, since they mostly wait for receivers. Each receiver holds one at most
    <<: *application
    command: >-
      nice celery --app margin_admin.celery --quiet worker --queues webhooks --pool threads
      --concurrency ${WEBHOOK_THREADS:-16} --without-gossip --without-mingle --without-heartbeat
    volumes: [files:/var/lib/margin-admin, "${MARGIN_ADMIN_RESULTS:-results}:/srv/results"]
    stop_grace_period: 30s
    healthcheck: *pulse

  beat:
    <<: *application
    command: celery --app margin_admin.celery --quiet beat
    healthcheck: *pulse

volumes:
  database:
  files:
  inbox: # this and the next stay empty. Each stands in for a folder that is not set
  results:
