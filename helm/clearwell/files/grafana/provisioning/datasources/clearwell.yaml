# Written by `python -m infra.grafana`. Change that, not this.
apiVersion: 1
datasources:
- name: Clearwell
  uid: clearwell
  type: influxdb
  access: proxy
  url: ${CLEARWELL_INFLUX_URL}
  basicAuth: true
  basicAuthUser: ${CLEARWELL_INFLUX_USER}
  jsonData:
    version: InfluxQL
    dbName: ${CLEARWELL_INFLUX_DATABASE}
    httpMode: GET
    timeInterval: 1m
  secureJsonData:
    basicAuthPassword: $__file{/run/secrets/influx-password}
  editable: false
