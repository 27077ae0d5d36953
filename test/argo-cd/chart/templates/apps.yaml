{{- range $name, $replicas := dict "shop" 2 "api" 1 "worker" 1 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
spec:
  replicas: {{ $replicas }}
  selector:
    matchLabels: {app: {{ $name }}}
  template:
    metadata:
      labels: {app: {{ $name }}}
    spec:
      containers:
        - name: app
          image: localhost/fixture:test
          env:
            - {name: PORT, value: "3000"}
            - {name: HOST, value: "::"}
            - {name: GRACEFUL, value: "1"}
            - {name: VERSION, value: {{ quote $.Values.version }}}
            - {name: RECORD, value: {{ printf "%s/%s.%s" $.Values.received $.Release.Namespace $name }}}
          ports: [{name: web, containerPort: 3000}]
          readinessProbe: {httpGet: {path: /ready, port: web}, periodSeconds: 1, timeoutSeconds: 3}
          lifecycle: {preStop: {sleep: {seconds: 8}}}
          volumeMounts: [{name: received, mountPath: {{ $.Values.received }}}]
      volumes: [{name: received, hostPath: {path: {{ $.Values.received }}}}]
{{- if ne $name "worker" }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
spec:
  selector: {app: {{ $name }}}
  ports: [{name: http, port: 80, targetPort: web}]
{{- end }}
{{- end }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: web
spec:
  ingressClassName: traefik
  rules:
    - host: ingress.{{ .Release.Namespace }}.test
      http:
        paths: [{path: /, pathType: Prefix, backend: {service: {name: shop, port: {number: 80}}}}]
