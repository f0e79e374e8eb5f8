# helm install clearwell helm/clearwell --values helm/clearwell/examples/one-plant.yaml
# with your own image.repository. The broker does not start until it has its certificate:
#   kubectl create secret tls clearwell-broker-tls --cert=broker.crt --key=broker.key
plants:
  files:
    north.toml: |
      format = 1
      id = "north"
      kind = "disinfection"
      time_zone = "Europe/London"
      step = "15 min"
      horizon = "4 h"

      [signals]
      residual = { role = "residual", unit = "mg/L" }
      dose = { role = "dose", unit = "mg/L" }

      [limits]
      floor = "0.3 mg/L"

      [sources.scada]
      protocol = "json"
      topic = "site/north"
      time = "time"
      tags = { residual = "cl2", dose = "dose" }

# The SCADA system is outside the cluster, and connects over TLS as the user `plant`.
broker:
  tls: { existingSecret: clearwell-broker-tls }
  serviceType: LoadBalancer

networkPolicy:
  from:
    broker:
      - ipBlock: { cidr: 192.0.2.0/24 } # the plant's network
