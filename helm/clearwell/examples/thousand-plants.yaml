# 1,000 disinfection plants of 26 signals on a one-minute step. docs/operations.md has the reasoning.
#
# Their files exceed both one ConfigMap and what Helm can store, so they come in a ConfigMap a region:
#   kubectl create configmap plants-1 --from-file=plants/region-1
# Make those and the two TLS secrets first, and install the Prometheus Operator.
plants:
  existingConfigMaps: [plants-1, plants-2, plants-3, plants-4, plants-5]

services:
  gateway:
    shards: 2
    storage: 10Gi
    resources: { requests: { cpu: 200m, memory: 384Mi }, limits: { memory: 1Gi } }
  estimator:
    shards: 2
    storage: 10Gi
    resources: { requests: { cpu: 200m, memory: 512Mi }, limits: { memory: 1536Mi } }
  twin:
    shards: 2
    storage: 10Gi
    resources: { requests: { cpu: 200m, memory: 512Mi }, limits: { memory: 1536Mi } }
  corrector:
    shards: 2
    storage: 10Gi
    resources: { requests: { cpu: 200m, memory: 768Mi }, limits: { memory: 2Gi } }
  trainer:
    shards: 4
    storage: 10Gi
    resources: { requests: { cpu: 500m, memory: 768Mi }, limits: { memory: 2Gi } }
  calibrator:
    shards: 2
    storage: 5Gi
    resources: { requests: { cpu: 200m, memory: 512Mi }, limits: { memory: 2Gi } }
  controller:
    shards: 2
    storage: 5Gi
    resources: { requests: { cpu: 100m, memory: 384Mi }, limits: { memory: 1536Mi } }
  recorder:
    shards: 2
    resources: { requests: { cpu: 200m, memory: 384Mi }, limits: { memory: 1Gi } }

api:
  replicas: 2
  tls: { existingSecret: clearwell-api-tls }
  resources: { requests: { cpu: 100m, memory: 384Mi }, limits: { memory: 1Gi } }

broker:
  tls: { existingSecret: clearwell-broker-tls }
  serviceType: LoadBalancer
  storage: 10Gi
  resources: { requests: { cpu: 200m, memory: 256Mi }, limits: { memory: 4Gi } }

influxdb:
  retentionDays: 400
  storage: 500Gi
  resources: { requests: { cpu: 500m, memory: 2Gi }, limits: { memory: 8Gi } }

monitoring:
  serviceMonitor: true
  alertRules: true
  labels: { release: prometheus }

networkPolicy:
  from:
    broker:
      - ipBlock: { cidr: 192.0.2.0/24 } # the plants' network
    api:
      - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: control-room } }
    metrics:
      - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: monitoring } }
