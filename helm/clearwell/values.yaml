# docs/operations.md is the manual. The resources here suit up to 20 plants; it says how to size more.

image:
  # No image is published. Build infra/Dockerfile, push it to your registry, and name it here.
  repository: clearwell
  tag: "" # by default, the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: [] # by name

# With no plants here, two simulated ones are run.
plants:
  # Text by file name, up to 500 kB in all: --set-file 'plants.files.north\.toml=north.toml'
  files: {}
  # ConfigMaps of yours, whose keys are file names. Each holds 1 MiB at most.
  existingConfigMaps: []
  # The pods follow changes to the files as they run. Change this to roll them all the same.
  revision: ""
  # For the gateway alone. A plant file names its keys as secrets/KEY.
  existingSecret: ""

# The passwords and the API's token. By default they are generated once, and kept.
existingSecret: ""

# Services that hold their volumes and do nothing, so that their state can be replaced. Or [all].
paused: []

# The options of `clearwell serve`.
wait: 5
pace: 0.05
spoolMb: 200

# An upgrade can change neither this nor any `storage`. Resize the claims, and leave the values be.
storageClass: "" # by default, the cluster's

# An upgrade cannot change `shards`: use infra/reshard.
services:
  gateway:
    shards: 1
    storage: 2Gi
    resources: { requests: { cpu: 50m, memory: 256Mi }, limits: { memory: 768Mi } }
  estimator:
    shards: 1
    storage: 2Gi
    resources: { requests: { cpu: 50m, memory: 384Mi }, limits: { memory: 1Gi } }
  twin:
    shards: 1
    storage: 2Gi
    resources: { requests: { cpu: 50m, memory: 448Mi }, limits: { memory: 1Gi } }
  corrector:
    shards: 1
    storage: 2Gi
    resources: { requests: { cpu: 50m, memory: 320Mi }, limits: { memory: 2Gi } }
  trainer:
    shards: 1
    storage: 2Gi
    resources: { requests: { cpu: 50m, memory: 320Mi }, limits: { memory: 1536Mi } }
  calibrator:
    shards: 1
    storage: 1Gi
    resources: { requests: { cpu: 50m, memory: 384Mi }, limits: { memory: 2Gi } }
  controller:
    shards: 1
    storage: 1Gi
    resources: { requests: { cpu: 50m, memory: 320Mi }, limits: { memory: 1Gi } }
  recorder:
    shards: 1
    storage: 1Gi
    resources: { requests: { cpu: 50m, memory: 256Mi }, limits: { memory: 768Mi } }

# With neither TLS nor allowPlaintext the API has no Service. Reach it by kubectl exec or port-forward.
api:
  replicas: 1
  tls:
    existingSecret: "" # with tls.crt and tls.key
    requireClientCertificate: false # from the authority in that secret's ca.crt
  allowPlaintext: false # as behind a service mesh
  serviceType: ClusterIP
  resources: { requests: { cpu: 50m, memory: 256Mi }, limits: { memory: 768Mi } }

virtualPlants:
  resources: { requests: { cpu: 50m, memory: 384Mi }, limits: { memory: 1Gi } }

broker:
  # A broker of yours, in place of the bundled one. It needs existingSecret.
  external:
    url: "" # mqtts://HOST:PORT
    caSecret: "" # with ca.crt
    clientCertificateSecret: "" # with tls.crt and tls.key
  image: eclipse-mosquitto:2.0.22
  # Adds a listener on 8883 for the plants, and a Service of serviceType that has that port alone.
  tls:
    existingSecret: "" # with tls.crt and tls.key
  serviceType: ClusterIP
  extraConfig: "" # ends mosquitto.conf, as for a bridge with the topics of `clearwell acl --bridge`
  storage: 2Gi
  resources: { requests: { cpu: 50m, memory: 64Mi }, limits: { memory: 1Gi } }

influxdb:
  # An InfluxDB of yours, in place of the bundled one. It needs existingSecret.
  external:
    url: "" # https://HOST:PORT
    caSecret: "" # with ca.crt
    writer: writer # the users' names
    reader: reader
  database: clearwell
  retentionDays: 0 # 0 keeps everything. Lowering it deletes history for good.
  image: influxdb:1.12.4
  storage: 20Gi
  resources: { requests: { cpu: 100m, memory: 256Mi }, limits: { memory: 2Gi } }

grafana:
  enabled: true
  image: grafana/grafana:12.4.12
  env: {} # further settings, such as GF_SERVER_ROOT_URL
  storage: 1Gi
  resources: { requests: { cpu: 100m, memory: 256Mi }, limits: { memory: 1Gi } } # not measured

# A pod may reach only DNS and the servers that it uses, and only they are let in. For an external
# server that is its URL's port, so one inside the cluster must have that port on its pods too.
networkPolicy:
  enabled: true
  # Who else may connect, as lists of NetworkPolicy peers.
  from:
    broker: [] # the plants: to 8883 if there is TLS, and otherwise to 1883
    api: []
    influxdb: []
    grafana: []
    metrics: [] # Prometheus
  # Where else they may connect, as lists of NetworkPolicy egress rules.
  to:
    gateway: [] # OPC UA and Modbus servers
    broker: [] # bridges
    grafana: [] # mail servers and webhooks

# Both need the Prometheus Operator.
monitoring:
  serviceMonitor: false
  alertRules: false
  labels: {} # by which your Prometheus selects them

# For every pod.
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
