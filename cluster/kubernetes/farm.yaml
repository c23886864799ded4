apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: gpusim-scheduler
spec:
  serviceName: gpusim-scheduler
  replicas: 1
  selector:
    matchLabels: {app: gpusim, role: scheduler}
  template:
    metadata:
      labels: {app: gpusim, role: scheduler}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, fsGroup: 1000}
      containers:
        - name: scheduler
          image: registry.example/gpusim:1
          args: [cluster, --host, 0.0.0.0, --workers, "0", --state, /state]
          ports:
            - {name: scheduler, containerPort: 8786}
            - {name: dashboard, containerPort: 8787}
          readinessProbe:
            httpGet: {path: /health, port: dashboard}
          resources:
            requests: {cpu: "2", memory: 4Gi}
          volumeMounts:
            - {name: state, mountPath: /state}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: gpusim-scheduler
spec:
  clusterIP: None
  selector: {app: gpusim, role: scheduler}
  ports:
    - {name: scheduler, port: 8786}
    - {name: dashboard, port: 8787}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gpusim-workers
spec:
  replicas: 4
  selector:
    matchLabels: {app: gpusim, role: worker}
  template:
    metadata:
      labels: {app: gpusim, role: worker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true}
      containers:
        - name: worker
          image: registry.example/gpusim:1
          args: [worker, "tcp://gpusim-scheduler:8786"]
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {nvidia.com/gpu: "1"}
---
# Anyone who can reach these pods can run code in them, so only they may reach one another.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: gpusim
spec:
  podSelector:
    matchLabels: {app: gpusim}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: gpusim}
