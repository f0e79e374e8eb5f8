{{- define "clearwell.influxdbConf" -}}
reporting-disabled = true
# For backups. It asks for no password, so it must stay on the pod's loopback.
bind-address = "127.0.0.1:8088"
[meta]
dir = "/var/lib/influxdb/meta"
[data]
dir = "/var/lib/influxdb/data"
wal-dir = "/var/lib/influxdb/wal"
query-log-enabled = false
[monitor]
store-enabled = false
[http]
bind-address = "0.0.0.0:8086"
auth-enabled = true
log-enabled = false
{{ end }}

{{- if not .Values.influxdb.external.url }}
{{- $this := dict "root" . "component" "influxdb" }}
{{- $influxdb := .Values.influxdb }}
{{- $conf := include "clearwell.influxdbConf" . }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "clearwell.metadata" $this | nindent 2 }}
data:
  influxdb.conf: {{ quote $conf }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "clearwell.metadata" $this | nindent 2 }}
spec:
  replicas: 1
  serviceName: {{ include "clearwell.name" . }}-influxdb
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "clearwell.selector" $this | nindent 6 }}
  template:
    {{- include "clearwell.pod" (merge (dict "user" 1500 "annotations" (dict "checksum/config" (sha256sum $conf))) $this) | nindent 4 }}
      containers:
        - name: influxdb
          image: {{ quote $influxdb.image }}
          {{- include "clearwell.confined" . | nindent 10 }}
          command: [influxd, run, -config, /etc/influxdb/influxdb.conf]
          resources: {{ toJson $influxdb.resources }}
          ports:
            - { name: http, containerPort: 8086 }
          # It opens all its shards before it listens.
          startupProbe:
            httpGet: { path: /ping, port: http }
            periodSeconds: 5
            failureThreshold: 360
          livenessProbe:
            httpGet: { path: /ping, port: http }
            timeoutSeconds: 10
            failureThreshold: 12
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
            - { name: config, mountPath: /etc/influxdb, readOnly: true }
            - { name: data, mountPath: /var/lib/influxdb }
        {{- /* A restore needs a server that has no database yet. */}}
        {{- if not (include "clearwell.paused" $this) }}
        # Until this has made the admin, anybody could. The pod is not ready before then.
        - name: prepare
          {{- include "clearwell.container" . | nindent 10 }}
          command:
            - sh
            - -ec
            - clearwell prepare history; touch /tmp/prepared; {{ include "clearwell.idle" . }}
          resources: { requests: { cpu: 10m, memory: 16Mi }, limits: { memory: 256Mi } }
          env:
            - { name: CLEARWELL_INFLUX_URL, value: "http://127.0.0.1:8086" }
            - { name: CLEARWELL_INFLUX_DATABASE, value: {{ quote $influxdb.database }} }
            - { name: CLEARWELL_RETENTION_DAYS, value: {{ int $influxdb.retentionDays | quote }} }
          startupProbe:
            exec: { command: [test, -f, /tmp/prepared] }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 900
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
            - { name: passwords, mountPath: /var/lib/clearwell/secrets, readOnly: true }
        {{- end }}
      volumes:
        - { name: tmp, emptyDir: {} }
        - { name: config, configMap: { name: {{ include "clearwell.name" . }}-influxdb } }
        {{- $keys := dict "influxdb" "influxdb" "influxdb-writer" "influxdb-writer" "influxdb-reader" "influxdb-reader" }}
        {{- include "clearwell.secretVolume" (dict "name" "passwords" "secret" (include "clearwell.secret" .) "items" $keys) | nindent 8 }}
  {{- include "clearwell.claim" (dict "root" . "size" $influxdb.storage) | nindent 2 }}
---
{{ include "clearwell.service" (merge (dict "name" "http" "port" 8086) $this) }}
---
{{ include "clearwell.budget" $this }}
{{- end }}
