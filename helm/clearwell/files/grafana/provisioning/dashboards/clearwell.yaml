# Written by `python -m infra.grafana`. Change that, not this.
apiVersion: 1
providers:
- name: Clearwell
  folder: Clearwell
  type: file
  allowUiUpdates: false
  updateIntervalSeconds: 30
  options:
    path: /etc/grafana/dashboards
