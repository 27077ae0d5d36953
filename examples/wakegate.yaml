# The times are short, so that the whole story fits in a minute.
listen: 127.0.0.1:8080
admin: 127.0.0.1:9090
apps:
  hello:
    command: node hello.js
    target-value: 5
    max-replicas: 4
    window: 10s
    scale-down-delay: 3s
    cooldown-period: 15s
    healthcheck-path: /healthz
