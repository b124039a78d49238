# A scheduler and its workers. Push the image where the cluster can pull it, and name it below. Then:
#   deploy/certificates.sh tls
#   kubectl create secret generic bigsar-tls --from-file=tls
#   kubectl create secret generic bigsar-buckets --from-env-file=buckets.env    # unless pods have a cloud identity
#   kubectl apply --filename deploy/kubernetes/cluster.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: bigsar
data:
  OMP_NUM_THREADS: "1"
  OPENBLAS_NUM_THREADS: "1"
  MKL_NUM_THREADS: "1"
  NUMBA_NUM_THREADS: "1"
  # By default dask gives up on a tile after three of its workers have died, as pre-empted ones do.
  DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES: "10"
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
---
apiVersion: v1
kind: Service
metadata:
  name: bigsar-scheduler
spec:
  type: ClusterIP
  selector: {app: bigsar, role: scheduler}
  ports:
    - {name: dask, port: 8786}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: bigsar
spec:
  podSelector:
    matchLabels: {app: bigsar}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: bigsar}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: bigsar-scheduler
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: bigsar, role: scheduler}
  template:
    metadata:
      labels: {app: bigsar, role: scheduler}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: scheduler
          image: bigsar:local
          args:
            [dask, scheduler, --protocol, tls, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:8787",
             --tls-ca-file, /tls/ca.crt, --tls-cert, /tls/tls.crt, --tls-key, /tls/tls.key]
          envFrom:
            - configMapRef: {name: bigsar}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: tls, secret: {secretName: bigsar-tls}}
        - {name: scratch, emptyDir: {}}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: bigsar-worker
spec:
  replicas: 8
  selector:
    matchLabels: {app: bigsar, role: worker}
  template:
    metadata:
      labels: {app: bigsar, role: worker}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: worker
          image: bigsar:local
          args:
            [dask, worker, "tls://bigsar-scheduler:8786", --nthreads, "1", --memory-limit, 4GB,
             --no-dashboard, --dashboard-address, "127.0.0.1:0",
             --tls-ca-file, /tls/ca.crt, --tls-cert, /tls/tls.crt, --tls-key, /tls/tls.key]
          envFrom:
            - configMapRef: {name: bigsar}
            - secretRef: {name: bigsar-buckets, optional: true}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: tls, secret: {secretName: bigsar-tls}}
        - {name: scratch, emptyDir: {}}
