# One command on that cluster. Kubernetes runs it again if it fails, and each run resumes the last.
#   kubectl create --filename deploy/kubernetes/job.yaml
apiVersion: batch/v1
kind: Job
metadata:
  generateName: bigsar-
spec:
  backoffLimit: 6
  template:
    metadata:
      labels: {app: bigsar, role: command}
    spec:
      restartPolicy: Never
      securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: command
          image: bigsar:local
          args:
            [bigsar, focus, "s3://scenes/raw.zarr", "s3://scenes/image.zarr",
             --scheduler, "tls://bigsar-scheduler:8786",
             --tls-ca-file, /tls/ca.crt, --tls-cert, /tls/tls.crt, --tls-key, /tls/tls.key]
          envFrom:
            - configMapRef: {name: bigsar}
            - secretRef: {name: bigsar-buckets, optional: true}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: tls, secret: {secretName: bigsar-tls}}
        - {name: scratch, emptyDir: {}}
