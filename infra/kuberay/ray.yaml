# The Ray cluster, the API, the learner and one training job. Not run on a cluster: see docs/deployment.md.
apiVersion: v1
kind: ConfigMap
metadata: {name: qproxip}
data:
  MLFLOW_TRACKING_URI: http://mlflow:5000
  QPROXIP_REDIS_URL: redis://redis:6379
  QPROXIP_FILES_URL: /files
  RAY_AUTH_MODE: token
  QPROXIP_LEARN: "false"
  MIN_REPLICAS: "2"
  MAX_REPLICAS: "8"
  TRAIN_OPTIONS: --from champion --runners 2 --steps 300000 --exploration 0.15
  EVALUATE_COUNT: "200"
---
apiVersion: ray.io/v1
kind: RayCluster
metadata: {name: qproxip}
spec:
  headGroupSpec:
    headService: {metadata: {name: ray-head}}
    rayStartParams: {num-cpus: "0", dashboard-host: 0.0.0.0}
    template:
      spec:
        containers:
          - name: head
            image: qproxip:local
            envFrom: [{configMapRef: {name: qproxip}}, {secretRef: {name: qproxip}}]
            ports:
              - {name: gcs, containerPort: 6379}
              - {name: dashboard, containerPort: 8265}
              - {name: serve, containerPort: 8000}
            resources: {limits: {cpu: 2, memory: 4Gi}}
            readinessProbe: {tcpSocket: {port: 6379}}
            livenessProbe: {tcpSocket: {port: 6379}, initialDelaySeconds: 60}
  workerGroupSpecs:
    - groupName: workers
      replicas: 2
      minReplicas: 1
      maxReplicas: 8
      # What it offers to jobs. The rest of its limit is for replicas and for Ray itself.
      rayStartParams: {memory: "5000000000", object-store-memory: "500000000"}
      template:
        spec:
          securityContext: {fsGroup: 1000, fsGroupChangePolicy: OnRootMismatch}
          volumes: [{name: files, persistentVolumeClaim: {claimName: qproxip-files}}]
          containers:
            - name: worker
              image: qproxip:local
              envFrom: [{configMapRef: {name: qproxip}}, {secretRef: {name: qproxip}}]
              # KubeRay's wait-gcs-ready init container copies `env`, but not `envFrom`.
              env:
                - {name: RAY_AUTH_MODE, value: token}
                - name: RAY_AUTH_TOKEN
                  valueFrom: {secretKeyRef: {name: qproxip, key: RAY_AUTH_TOKEN}}
              volumeMounts: [{name: files, mountPath: /files}]
              resources: {limits: {cpu: 2, memory: 8Gi}}
              readinessProbe: {tcpSocket: {port: 52365}}
              livenessProbe: {tcpSocket: {port: 52365}, initialDelaySeconds: 60}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: qproxip-serve}
spec:
  strategy: {type: Recreate}
  selector: {matchLabels: {app: qproxip-serve}}
  template:
    metadata: {labels: {app: qproxip-serve}}
    spec:
      securityContext: {fsGroup: 1000, fsGroupChangePolicy: OnRootMismatch}
      volumes: [{name: files, persistentVolumeClaim: {claimName: qproxip-files}}]
      containers:
        - name: serve
          image: qproxip:local
          command: [qproxip-role, serve]
          volumeMounts: [{name: files, mountPath: /files}]
          envFrom: [{configMapRef: {name: qproxip}}, {secretRef: {name: qproxip}}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: qproxip-learner}
spec:
  strategy: {type: Recreate}
  selector: {matchLabels: {app: qproxip-learner}}
  template:
    metadata: {labels: {app: qproxip-learner}}
    spec:
      containers:
        - name: learner
          image: qproxip:local
          command: [qproxip-role, learner]
          envFrom: [{configMapRef: {name: qproxip}}, {secretRef: {name: qproxip}}]
---
apiVersion: batch/v1
kind: Job
metadata: {name: qproxip-trainer}
spec:
  template:
    metadata: {labels: {app: qproxip-trainer}}
    spec:
      restartPolicy: Never
      containers:
        - name: trainer
          image: qproxip:local
          command: [qproxip-role, trainer]
          envFrom: [{configMapRef: {name: qproxip}}, {secretRef: {name: qproxip}}]
