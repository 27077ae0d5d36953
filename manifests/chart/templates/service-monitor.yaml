{{- if .Values.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "wakegate.metadata" (list . "wakegate" "monitoring") | nindent 2 }}
    {{- range $key, $value := .Values.serviceMonitor.labels }}
    {{ $key }}: {{ quote $value }}
    {{- end }}
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: wakegate
  endpoints:
    - port: admin
      interval: {{ .Values.serviceMonitor.interval }}
      # Keeps each app's own namespace label.
      honorLabels: true
{{- end }}
