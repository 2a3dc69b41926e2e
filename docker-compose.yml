# Put REDIS_PASSWORD and GFMARTINI_TOKENS in .env, then: docker compose up -d --scale worker=4
# See docs/operations.md.

x-redis-url: &redis-url
  "redis://:${REDIS_PASSWORD:?set it in .env, to letters and digits}@redis:6379/0"

x-gfmartini: &gfmartini
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 40s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *gfmartini
    command: [gfmartini, serve]
    environment:
      GFMARTINI_HOST: 0.0.0.0
      GFMARTINI_PORT: 8000
      GFMARTINI_TOKENS: ${GFMARTINI_TOKENS:?set it in .env}
      GFMARTINI_REDIS_URL: *redis-url
      GFMARTINI_DATA_DIR: /data
      GFMARTINI_WORKERS: 0
      TZ: ${TZ:-UTC}
    ports:
      - "${PUBLISH_ON:-127.0.0.1}:8000:8000"
    volumes:
      - jobs:/data
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - |
          import httpx, os
          scheme = "https" if os.environ.get("GFMARTINI_TLS_CERT") else "http"
          url = f"{scheme}://127.0.0.1:{os.environ['GFMARTINI_PORT']}/readyz"
          httpx.get(url, verify=False, trust_env=False).raise_for_status()
      interval: 15s
      timeout: 10s
      start_period: 30s

  worker:
    <<: *gfmartini
    command: [gfmartini, worker]
    environment:
      GFMARTINI_REDIS_URL: *redis-url
      GFMARTINI_WORKERS: 1
    healthcheck:
      test:
        - CMD-SHELL
        - celery -A workers.app inspect ping --timeout 3 | grep -qF "@$$(uname -n):"
      interval: 30s
      timeout: 20s
      start_period: 120s

  redis:
    image: redis:7.2-alpine
    user: redis
    restart: unless-stopped
    # Snapshots, not an append-only file: the arrays live for seconds, and the API sends again what
    # a snapshot lacks. The password goes in on stdin, where ps cannot see it.
    command:
      - sh
      - -c
      - |
        exec redis-server - --port 6379 --save 60 1 --stop-writes-on-bgsave-error no <<END
        requirepass "$$REDISCLI_AUTH"
        END
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env, to letters and digits}
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD-SHELL, "redis-cli -p 6379 ping | grep -q PONG"]
      interval: 5s
      timeout: 3s

volumes:
  jobs:
  redis:
