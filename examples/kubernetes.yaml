# A small app behind an Ingress. It sleeps after 30 seconds without a request.
apiVersion: v1
kind: Service
metadata:
  name: hello
  annotations:
    wakegate.dev/enabled: "true"
    wakegate.dev/cooldown-period: 30s
spec:
  selector: { app: hello }
  ports:
    - { name: http, port: 80, targetPort: http }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: hello
spec:
  # No `replicas`: applying this file again must not undo a sleep.
  selector:
    matchLabels: { app: hello }
  template:
    metadata:
      labels: { app: hello }
    spec:
      containers:
        - name: hello
          image: node:24-slim
          command:
            - node
            - -e
            - |
              const server = http.createServer((request, response) => response.end(`Hello from ${os.hostname()}\n`));
              server.listen(8080);
              process.on('SIGTERM', () => server.close());
          ports:
            - { name: http, containerPort: 8080 }
          readinessProbe:
            httpGet: { path: /, port: http }
          # As behind any proxy: keep serving until the news of the stop has spread.
          lifecycle:
            preStop:
              sleep: { seconds: 5 }
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: hello
spec:
  rules:
    - host: hello.example.com
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: hello
                port: { name: http }
