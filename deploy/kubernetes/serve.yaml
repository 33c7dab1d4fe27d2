# Entity lookups and the review page, beside the daemons of parker-stream.yaml.
# First put PARKER_TOKEN in the Secret parker-stream. Expose it only through TLS.
apiVersion: v1
kind: Service
metadata:
  name: parker-serve
spec:
  selector: { app: parker-serve }
  ports:
    - { name: http, port: 8080 }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: parker-serve
spec:
  selector:
    matchLabels: { app: parker-serve }
  template:
    metadata:
      labels: { app: parker-serve }
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001 }
      containers:
        - name: serve
          image: parker-stream:0.3.0
          args: [serve, /etc/parker/spec.toml, --state-dir, /var/lib/parker, --host, 0.0.0.0, --log-format, json]
          env:
            - { name: KAFKA_SERVERS, value: "kafka:9092" }
          envFrom:
            - secretRef: { name: parker-stream }
          ports:
            - { name: http, containerPort: 8080 }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 20
            timeoutSeconds: 15
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 500m, memory: 512Mi }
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
        - name: state
          emptyDir: {}
