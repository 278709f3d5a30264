# Three daemons beside an MQTT broker and a NATS cluster with JetStream, such as that of NATS's Helm chart.
# Set the image and the two URLs, then:
#
#   kubectl create secret generic geofenced --from-literal=GEOFENCED__HTTP__TOKEN=...
#   kubectl apply -f deploy/cluster/kubernetes.yaml
#
# Nodes must agree on their settings. After changing them, scale to 0 and back, in place of a rolling update.

apiVersion: v1
kind: ConfigMap
metadata:
  name: geofenced
data:
  geofenced.toml: |
    mqtt.url = "mqtt://mosquitto:1883"
    cluster.url = "nats://nats:4222"
    http.listen = "0.0.0.0:9883"
    log.format = "json"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: geofenced
spec:
  replicas: 3
  selector:
    matchLabels: {app: geofenced}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {app: geofenced}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9883"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: geofenced}
      containers:
        - name: geofenced
          image: geofenced:0.1.0
          args: [run, --config, /etc/geofenced/geofenced.toml]
          envFrom:
            - secretRef: {name: geofenced}
          ports:
            - {name: http, containerPort: 9883}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 2Gi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: settings, mountPath: /etc/geofenced, readOnly: true}
      volumes:
        - name: settings
          configMap: {name: geofenced}
---
apiVersion: v1
kind: Service
metadata:
  name: geofenced
spec:
  selector: {app: geofenced}
  ports:
    - {name: http, port: 9883, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: geofenced
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: geofenced}
