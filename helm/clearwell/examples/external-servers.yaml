# On a broker and an InfluxDB that you run, with TLS to both and on the API.
# Make the ConfigMap and each secret first. values.yaml gives their keys.
plants:
  existingConfigMaps: [plants]
  existingSecret: plc-credentials

# With the keys that docs/operations.md lists.
existingSecret: clearwell-passwords

# No other Clearwell may use this broker. `clearwell acl` prints what each user needs.
broker:
  external:
    url: mqtts://broker.example:8883
    caSecret: utility-ca
    clientCertificateSecret: clearwell-client-tls

influxdb:
  external:
    url: https://influxdb.example
    caSecret: utility-ca
    writer: clearwell-writer
    reader: clearwell-reader

api:
  tls: { existingSecret: clearwell-api-tls, requireClientCertificate: true }

networkPolicy:
  from:
    api:
      - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: control-room } }
  to:
    gateway: # the PLCs, by OPC UA and Modbus
      - to: [{ ipBlock: { cidr: 192.0.2.0/24 } }]
        ports: [{ port: 4840 }, { port: 502 }]
