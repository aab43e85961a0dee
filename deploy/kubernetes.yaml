# For a Kafka and a Redis that you already run. Edit the config and the image, then:
#   kubectl create secret generic mfdstream --from-literal=plate-key="$(openssl rand -hex 32)" \
#     --from-literal=http-token="$(openssl rand -hex 16)" \
#     --from-file=kafka-password --from-file=redis-password --from-file=ca.pem
#   kubectl apply -f deploy/kubernetes.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: mfdstream
data:
  MFDSTREAM_TIMEZONE: UTC
  MFDSTREAM_BROKER: kafka:9093
  MFDSTREAM_KAFKA_USERNAME: mfdstream
  MFDSTREAM_KAFKA_SASL: SCRAM-SHA-512
  MFDSTREAM_KAFKA_PASSWORD_FILE: /secrets/kafka-password
  MFDSTREAM_KAFKA_CA_FILE: /secrets/ca.pem
  MFDSTREAM_REDIS: rediss://redis:6379/0
  MFDSTREAM_REDIS_PASSWORD_FILE: /secrets/redis-password
  MFDSTREAM_REDIS_CA_FILE: /secrets/ca.pem
  MFDSTREAM_PLATE_KEY_FILE: /secrets/plate-key
  MFDSTREAM_HTTP_TOKEN_FILE: /secrets/http-token
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: mfdstream
spec:
  replicas: 2
  selector:
    matchLabels: {app: mfdstream}
  template:
    metadata:
      labels: {app: mfdstream}
    spec:
      automountServiceAccountToken: false
      # A Service named mfdstream-redis or the like would otherwise set MFDSTREAM_* variables.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 15
      securityContext: {runAsNonRoot: true, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: worker
          image: mfdstream:0.1.0
          args: [run, --port, "8080", --bind, 0.0.0.0]
          ports: [{name: http, containerPort: 8080}]
          envFrom: [{configMapRef: {name: mfdstream}}]
          # A worker that waits for Kafka or Redis is alive, but not ready.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 10
            initialDelaySeconds: 30
            periodSeconds: 15
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
            periodSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 400Mi}
            limits: {cpu: "1", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /secrets, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: secrets, secret: {secretName: mfdstream, defaultMode: 288}} # 0440
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: mfdstream
spec:
  selector: {app: mfdstream}
  # So that a GA/T 1400 camera stays registered while Redis, which shares the sessions, is down.
  sessionAffinity: ClientIP
  ports: [{name: http, port: 8080, targetPort: http}]
---
# Your own export keeps the last weeks in reads/ and congestion/ on the claim mfdstream-history.
# Each model stays in models/ there, to roll back to.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: mfdstream-refit
spec:
  schedule: "0 3 * * 0"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 1
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext: {runAsNonRoot: true, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
          containers:
            - name: refit
              image: mfdstream:0.1.0
              workingDir: /history
              command:
                - sh
                - -ec
                - |
                  mkdir -p models
                  name=models/$(date +%F)
                  mfdstream fit --strict --reads reads --congestion congestion -o "$name.json" --report "$name.html"
                  mfdstream publish "$name.json"
              envFrom: [{configMapRef: {name: mfdstream}}]
              resources:
                requests: {cpu: 500m, memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: history, mountPath: /history}
                - {name: secrets, mountPath: /secrets, readOnly: true}
                - {name: tmp, mountPath: /tmp}
          volumes:
            - {name: history, persistentVolumeClaim: {claimName: mfdstream-history}}
            - {name: secrets, secret: {secretName: mfdstream, defaultMode: 288}}
            - {name: tmp, emptyDir: {}}
