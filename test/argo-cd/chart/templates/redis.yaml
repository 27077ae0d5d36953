apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: redis
  annotations: { argocd.argoproj.io/sync-wave: "-2" }
spec:
  accessModes: [ReadWriteOnce]
  resources: { requests: { storage: 1Gi } }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: redis
  annotations: { argocd.argoproj.io/sync-wave: "-2" }
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app: redis }
  template:
    metadata:
      labels: { app: redis }
    spec:
      containers:
        - name: redis
          image: redis:7
          command: [redis-server, --dir, /data, --appendonly, "yes", --protected-mode, "no"]
          readinessProbe: { tcpSocket: { port: 6379 }, periodSeconds: 1 }
          volumeMounts: [{ name: data, mountPath: /data }]
      volumes: [{ name: data, persistentVolumeClaim: { claimName: redis } }]
---
apiVersion: v1
kind: Service
metadata:
  name: redis
  annotations: { argocd.argoproj.io/sync-wave: "-2" }
spec:
  selector: { app: redis }
  ports: [{ name: redis, port: 6379 }]
