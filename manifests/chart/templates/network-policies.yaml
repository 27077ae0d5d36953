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
    - ports: [{port: 9090}]
      from:
        - podSelector:
            matchLabels:
              {{- include "wakegate.selector" "controller" | nindent 14 }}
        {{- range $.Values.networkPolicy.adminFrom }}
        - {{ toJson . }}
        {{- end }}
    {{- if eq $component "proxy" }}
    - ports: [{port: 8080}, {port: 20000, endPort: 32767}]
    {{- end }}
{{- end }}
{{- end }}
