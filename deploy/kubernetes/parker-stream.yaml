# First: kubectl create configmap parker-stream --from-file=spec.toml=deploy/spec.toml
# Then set the image and KAFKA_SERVERS below. Put any ${SECRET} of the spec in the Secret parker-stream.
apiVersion: v1
kind: Service
metadata:
  name: parker-stream
  labels: { app: parker-stream }
spec:
  clusterIP: None
  publishNotReadyAddresses: true  # so that a restoring pod is still scraped
  selector: { app: parker-stream }
  ports:
    - { name: metrics, port: 9464 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: parker-stream
spec:
  serviceName: parker-stream
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: parker-stream }
  template:
    metadata:
      labels: { app: parker-stream }
    spec:
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001 }
      containers:
        - name: parker-stream
          image: parker-stream:0.3.0
          # The pod's name is its static membership: back within the session timeout, it moves no partition.
          args: [run, /etc/parker/spec.toml, --state-dir, /var/lib/parker, --instance-id, $(POD_NAME),
                 --metrics-host, 0.0.0.0, --log-format, json]
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            - { name: KAFKA_SERVERS, value: "kafka:9092" }
          envFrom:
            - secretRef: { name: parker-stream, optional: true }
          ports:
            - { name: metrics, containerPort: 9464 }
          startupProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 20
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: "1", memory: 768Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: spec, mountPath: /etc/parker, readOnly: true }
            - { name: state, mountPath: /var/lib/parker }
      volumes:
        - name: spec
          configMap: { name: parker-stream }
  volumeClaimTemplates:
    - metadata: { name: state }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 20Gi }
