# A preview environment: a web app, an API that it calls, a worker with no Service, and Redis.
# The one annotation on the Namespace takes all four to zero, and a request for the web app wakes them side by side.
apiVersion: v1
kind: Namespace
metadata:
  name: preview
  annotations:
    wakegate.dev/enabled: "true"
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: { name: web, namespace: preview }
spec:
  rules:
    - host: preview.example.com
      http:
        paths:
          - { path: /, pathType: Prefix, backend: { service: { name: web, port: { name: http } } } }
---
apiVersion: v1
kind: Service
metadata: { name: web, namespace: preview }
spec:
  selector: { app: web }
  ports: [{ name: http, port: 80, targetPort: http }]
---
apiVersion: v1
kind: Service
metadata: { name: api, namespace: preview }
spec:
  selector: { app: api }
  ports: [{ name: http, port: 80, targetPort: http }]
---
# Its port's name and number say that it is not HTTP, so its connections are held and relayed as they are.
apiVersion: v1
kind: Service
metadata: { name: redis, namespace: preview }
spec:
  selector: { app: redis }
  ports: [{ name: redis, port: 6379 }]
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: web, namespace: preview }
spec:
  selector: { matchLabels: { app: web } }
  template:
    metadata: { labels: { app: web } }
    spec:
      containers:
        - name: web
          image: node:24-slim
          command:
            - node
            - -e
            - |
              const server = http.createServer(async (request, response) => {
                if (request.url === '/ready') return response.end();
                const answer = await fetch('http://api/visits', { method: 'POST' }).catch((error) => error);
                if (answer.ok) response.end(await answer.text());
                else response.writeHead(502).end(`api: ${answer.status ?? answer.cause}\n`);
              });
              server.listen(8080);
              process.on('SIGTERM', () => server.close(() => process.exit()));
          ports: [{ name: http, containerPort: 8080 }]
          readinessProbe: { httpGet: { path: /ready, port: http }, periodSeconds: 1 }
          # In a rollout, an old pod must serve until the news of its stop has spread.
          lifecycle: { preStop: { sleep: { seconds: 5 } } }
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: api, namespace: preview }
spec:
  selector: { matchLabels: { app: api } }
  template:
    metadata: { labels: { app: api } }
    spec:
      containers:
        - name: api
          image: node:24-slim
          command:
            - node
            - -e
            - |
              async function redis(command) {
                const socket = net.connect(6379, 'redis');
                socket.write(`${command}\r\n`);
                const [reply] = await events.once(socket, 'data').finally(() => socket.destroy());
                return Number(reply.toString().slice(1));
              }
              const server = http.createServer(async (request, response) => {
                if (request.url === '/ready') return response.end();
                // A busy client would keep its connection to an old pod until that pod is killed, and lose a POST then.
                response.setHeader('connection', 'close');
                try {
                  const visits = await redis('INCR visits');
                  await redis(`RPUSH jobs ${visits}`);
                  response.end(`Visit ${visits}\n`);
                } catch {
                  response.writeHead(503).end();
                }
              });
              server.listen(8080);
              process.on('SIGTERM', () => server.close(() => process.exit()));
          ports: [{ name: http, containerPort: 8080 }]
          readinessProbe: { httpGet: { path: /ready, port: http }, periodSeconds: 1 }
          # Its clients connect straight to the pod, so it must serve until the news of its stop has spread.
          lifecycle: { preStop: { sleep: { seconds: 5 } } }
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: worker, namespace: preview }
spec:
  selector: { matchLabels: { app: worker } }
  template:
    metadata: { labels: { app: worker } }
    spec:
      containers:
        - name: worker
          image: node:24-slim
          command:
            - node
            - -e
            - |
              function work() {
                const socket = net.connect(6379, 'redis');
                const ask = () => socket.write('BLPOP jobs 0\r\n');
                socket.on('data', (job) => ask() && console.log(`job ${job.toString().trim().split('\n').at(-1)} done`));
                socket.on('error', () => {}).on('close', () => setTimeout(work, 1000));
                ask();
              }
              work();
              process.on('SIGTERM', () => process.exit());
---
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: redis, namespace: preview }
spec:
  serviceName: redis
  selector: { matchLabels: { app: redis } }
  template:
    metadata: { labels: { app: redis } }
    spec:
      containers:
        - name: redis
          image: redis:7
          command: [redis-server, --dir, /data, --appendonly, "yes", --protected-mode, "no"]
          ports: [{ name: redis, containerPort: 6379 }]
          # Redis opens its port before it has loaded its data. With -e, this fails until then.
          readinessProbe: { exec: { command: [redis-cli, -e, ping] }, periodSeconds: 1 }
          lifecycle: { preStop: { sleep: { seconds: 5 } } }
          volumeMounts: [{ name: data, mountPath: /data }]
  volumeClaimTemplates:
    - metadata: { name: data }
      spec: { accessModes: [ReadWriteOnce], resources: { requests: { storage: 1Gi } } }
