{{- if .Values.networkPolicy.enabled }}
{{- range $component := list "proxy" "controller" }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "wakegate.metadata" (list $ (print "wakegate-" $component) $component) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "wakegate.selector" $component | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 9090}, {port: 9091}]
      from:
        - podSelector:
            matchLabels:
              {{- include "wakegate.selector" "controller" | nindent 14 }}
        {{- if eq $component "proxy" }}
        # The proxies share their sessions.
        - podSelector:
            matchLabels:
              {{- include "wakegate.selector" "proxy" | nindent 14 }}
        {{- end }}
        {{- range $.Values.networkPolicy.adminFrom }}
        - {{ toJson . }}
        {{- end }}
    {{- if eq $component "proxy" }}
    - ports: [{port: 8080}, {port: 8443}, {port: 20000, endPort: 32767}]
    {{- else if $.Values.externalMetrics.enabled }}
    # The API server is no pod, and proves itself with a certificate.
    - ports: [{port: 6443}]
    {{- end }}
{{- end }}
{{- end }}
