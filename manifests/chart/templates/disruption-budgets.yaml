{{- range list "proxy" "controller" }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "wakegate.metadata" (list $ (print "wakegate-" .) .) | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "wakegate.selector" . | nindent 6 }}
{{- end }}
