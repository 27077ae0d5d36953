# docker build -t wakegate . && docker compose -f examples/compose.yaml up -d
# curl http://127.0.0.1:8080/
services:
  wakegate:
    image: ${WAKEGATE_IMAGE:-wakegate}
    command: [run, --docker, --listen, ":8080", --admin, ":9090"]
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:9090:9090"]
    # Whoever holds this socket is root on the machine: see docs/how-to/containers.md.
    volumes: ["${DOCKER_SOCKET:-/var/run/docker.sock}:/var/run/docker.sock"]
    user: "0"
    read_only: true
    cap_drop: [ALL]
    restart: unless-stopped
    stop_grace_period: 1m

  web:
    image: node:24-slim
    command: [node, /app/visits.mjs]
    volumes: ["./visits.mjs:/app/visits.mjs:ro"]
    labels:
      wakegate.dev/port: "3000"
      wakegate.dev/cooldown-period: ${COOLDOWN:-30s}
      wakegate.dev/wake-with: db
      # This passes once the database responds, so no request is sent before then.
      wakegate.dev/ready-path: /ready

  db:
    image: redis:7
    healthcheck:
      # Without -e, this would pass while Redis is still loading.
      test: [CMD, redis-cli, -e, ping]
    labels:
      wakegate.dev/cooldown-period: ${COOLDOWN:-30s}
