# For a Kafka and a Redis that you already run. Edit the config and the image, then:
#   kubectl create secret generic mfdstream --from-literal=plate-key="$(openssl rand -hex 32)" \
#     --from-literal=http-token="$(openssl rand -hex 16)" \
#     --from-literal=webhook-token="$(openssl rand -hex 16)" \
#     --from-file=kafka-password --from-file=redis-password --from-file=ca.pem
#   kubectl apply -f deploy/kubernetes.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: mfdstream
data:
  # Nothing starts until this is the city's zone, such as Europe/Berlin.
  MFDSTREAM_TIMEZONE: Your/City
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
          image: mfdstream:0.2.0
          args: [run, --port, "8080", --bind, 0.0.0.0]
          ports: [{name: http, containerPort: 8080}]
          envFrom: [{configMapRef: {name: mfdstream}}]
          env:
            # Without this key in the secret, webhooks are off.
            - name: MFDSTREAM_WEBHOOK_TOKEN
              valueFrom: {secretKeyRef: {name: mfdstream, key: webhook-token, optional: true}}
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
  ports: [{name: http, port: 8080, targetPort: http}]
---
# For cameras. Webhooks need only Kafka, so they also go to workers that are not ready.
apiVersion: v1
kind: Service
metadata:
  name: mfdstream-webhooks
spec:
  selector: {app: mfdstream}
  publishNotReadyAddresses: true
  # So that a GA/T 1400 camera stays registered while Redis, which shares the sessions, is down.
  sessionAffinity: ClientIP
  ports: [{name: http, port: 8080, targetPort: http}]
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: mfdstream-history
spec:
  accessModes: [ReadWriteOnce]
  resources: {requests: {storage: 50Gi}}
---
# Keeps the last 35 days in reads/, congestion/, ratios/ and alerts/ on that claim.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: mfdstream-archive
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: mfdstream-archive}
  template:
    metadata:
      labels: {app: mfdstream-archive}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: archive
          image: mfdstream:0.2.0
          workingDir: /history
          args: [archive, -o, .]
          envFrom: [{configMapRef: {name: mfdstream}}]
          resources:
            requests: {cpu: 50m, memory: 400Mi}
            limits: {cpu: "1", memory: 1Gi}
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
---
# Fits every region on the archive. Each week's models and reports stay in models/ there.
# `mfdstream models rollback` takes a model back, and the next refit compares with the one in use.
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
          # The claim can be mounted on one node only.
          affinity:
            podAffinity:
              requiredDuringSchedulingIgnoredDuringExecution:
                - labelSelector: {matchLabels: {app: mfdstream-archive}}
                  topologyKey: kubernetes.io/hostname
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext: {runAsNonRoot: true, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
          containers:
            - name: refit
              image: mfdstream:0.2.0
              workingDir: /history
              command:
                - sh
                - -ec
                - |
                  week=models/$(date +%F) in_use=$(mktemp -d) status=0
                  mfdstream models get --folder "$in_use"
                  # An earlier run of today may have left a model that was rolled back since.
                  rm -f "$week"/*.json
                  ls congestion/*/*.parquet >/dev/null 2>&1 && set -- --congestion congestion
                  mfdstream fit --strict --all-regions --previous "$in_use" \
                    --reads reads "$@" -o "$week" --report "$week" || status=$?
                  # A region that failed does not hold up the others.
                  for model in "$week"/*.json; do
                    [ ! -e "$model" ] || mfdstream publish "$model" || status=$?
                  done
                  exit $status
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
