{{- if .Values.networkPolicy.enabled }}
{{- /* A proxy from before the label keeps all ports open. For those that have it, the controller opens the apps' ports. */}}
{{- range $name := list "proxy" "proxy-guarded" "controller" }}
{{- $component := trimSuffix "-guarded" $name }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "wakegate.metadata" (list $ (print "wakegate-" $name) $component) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "wakegate.selector" $component | nindent 6 }}
    {{- if eq $component "proxy" }}
    matchExpressions:
      - {key: wakegate.dev/guarded, operator: {{ eq $name "proxy" | ternary "DoesNotExist" "Exists" }}}
    {{- end }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 9090}, {port: 9091}]
      from:
        - podSelector:
            matchLabels:
              {{- include "wakegate.selector" "controller" | nindent 14 }}
        {{- if eq $component "proxy" }}
        # The proxies share their sessions, and max-concurrency.
        - podSelector:
            matchLabels:
              {{- include "wakegate.selector" "proxy" | nindent 14 }}
        {{- end }}
        {{- range $.Values.networkPolicy.adminFrom }}
        - {{ toJson . }}
        {{- end }}
    {{- if eq $name "proxy" }}
    - ports: [{port: 8080}, {port: 8443}, {port: 20000, endPort: 32767}]
    {{- else if eq $component "proxy" }}
    - ports: [{port: 8080}, {port: 8443}]
    {{- else if $.Values.externalMetrics.enabled }}
    # The API server is no pod, and proves itself with a certificate.
    - ports: [{port: 6443}]
    {{- end }}
{{- end }}
{{- end }}
