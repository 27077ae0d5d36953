# Neither Job is tried twice, so one refused connection fails the sync.
apiVersion: batch/v1
kind: Job
metadata:
  name: migrate
  annotations: { argocd.argoproj.io/hook: Sync, argocd.argoproj.io/sync-wave: "-1" }
spec:
  backoffLimit: 0
  template:
    spec:
      restartPolicy: Never
      containers:
        - name: main
          image: node:24-slim
          command:
            - node
            - -e
            # It fails unless Redis has kept the count of every earlier version.
            - |
              const socket = net.connect(6379, 'redis');
              socket.write('SADD versions {{ .Values.version }}\r\nSCARD versions\r\n');
              let replies = '';
              socket.on('data', (data) => {
                const [, count] = (replies += data).match(/^:\d+\r\n:(\d+)\r\n/) ?? [];
                if (count) process.exit(Number(count !== '{{ .Values.version }}'));
              });
              socket.on('close', () => process.exit(2));
---
apiVersion: batch/v1
kind: Job
metadata:
  name: smoke
  annotations: { argocd.argoproj.io/hook: PostSync }
spec:
  backoffLimit: 0
  template:
    spec:
      restartPolicy: Never
      containers:
        - name: main
          image: node:24-slim
          command:
            - node
            - --input-type=module
            - -e
            - |
              for (let times = 0; times < 10; times++)
                for (const name of ['shop', 'api'])
                  if (!(await fetch(`http://${name}/`, { headers: { connection: 'close' } })).ok) process.exit(1);
