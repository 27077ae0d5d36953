groups:
  - name: wakegate
    rules:
      - alert: WakegateDown
        expr: absent(wakegate_controller_leading) and absent(wakegate_requests_held)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Neither a controller nor a proxy reports. If apps are unreachable, run `wakegate detach`.
      - alert: WakegateNoLeader
        expr: absent(wakegate_controller_leading == 1)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: No controller is the leader, so nothing scales or sleeps, and failed proxies are not bypassed.
      - alert: WakegateBypassed
        expr: max(wakegate_bypass_active) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No proxy is healthy. Apps are awake and get their traffic directly.
      - alert: WakegateOneProxy
        expr: max(wakegate_proxies_healthy) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Only one proxy is healthy.
      - alert: WakegateOnOneNode
        expr: max(wakegate_components_on_one_node) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: All proxies or all controllers are on one node. If it is lost, apps on other nodes can fail for a minute.
      - alert: WakegateAppLimited
        expr: sum by (namespace, app, resource) (rate(wakegate_limited_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The proxies are short of {{ $labels.resource }}, and limit {{ $labels.namespace }}/{{ $labels.app }}."
      - alert: WakegateAppDoesNotWake
        expr: >-
          max by (namespace, app) (wakegate_replicas_desired) > 0
          and max by (namespace, app) (wakegate_replicas_ready) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.app }} has had no ready replica for 5 minutes."
      - alert: WakegateGatewayErrors
        expr: sum by (namespace, app) (rate(wakegate_requests_total{code=~"502|504"}[5m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Requests to {{ $labels.namespace }}/{{ $labels.app }} end in 502 or 504."
