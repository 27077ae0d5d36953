{{- $controller := .Values.controller }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "wakegate.metadata" (list . "wakegate-controller" "controller") | nindent 2 }}
spec:
  replicas: {{ $controller.replicas }}
  selector:
    matchLabels:
      {{- include "wakegate.selector" "controller" | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "wakegate.selector" "controller" | nindent 8 }}
      {{- with $controller.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      serviceAccountName: wakegate-controller
      {{- include "wakegate.pod" (list . $controller) | nindent 6 }}
      {{- include "wakegate.spreading" "controller" | nindent 6 }}
      containers:
        - name: controller
          args:
            - controller
            - --bypass-after={{ $controller.bypassAfter }}
          ports:
            - {name: admin, containerPort: 9090}
          {{- include "wakegate.probes" . | nindent 10 }}
          {{- include "wakegate.container" (list . $controller) | nindent 10 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "wakegate.metadata" (list . "wakegate-controller" "controller") | nindent 2 }}
spec:
  selector:
    {{- include "wakegate.selector" "controller" | nindent 4 }}
  ports:
    - {name: admin, port: 9090, targetPort: admin}
