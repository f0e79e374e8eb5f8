{{- if .Values.grafana.enabled }}
{{- $this := dict "root" . "component" "grafana" }}
{{- $name := print (include "clearwell.name" .) "-grafana" }}
{{- $provisioning := .Files.Glob "files/grafana/provisioning/**" }}
{{- $dashboards := .Files.Glob "files/grafana/dashboards/*.json" }}
{{- $caSecret := .Values.influxdb.external.caSecret }}
{{- $env := dict
  "CLEARWELL_INFLUX_URL" (include "clearwell.influxUrl" .)
  "CLEARWELL_INFLUX_DATABASE" .Values.influxdb.database
  "CLEARWELL_INFLUX_USER" (include "clearwell.influxUser" (dict "root" . "role" "reader"))
  "GF_SECURITY_ADMIN_PASSWORD__FILE" "/run/secrets/admin-password"
  "GF_SECURITY_DISABLE_GRAVATAR" "true"
  "GF_ANALYTICS_REPORTING_ENABLED" "false"
  "GF_ANALYTICS_CHECK_FOR_UPDATES" "false"
  "GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES" "false"
  "GF_NEWS_NEWS_FEED_ENABLED" "false"
  "GF_PLUGINS_PREINSTALL_DISABLED" "true" }}
{{- if $caSecret }}
{{- $_ := set $env "SSL_CERT_FILE" "/etc/grafana/influx-ca/ca.crt" }}
{{- end }}
{{- $texts := list }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "clearwell.metadata" (merge (dict "suffix" "-provisioning") $this) | nindent 2 }}
data:
  {{- range $path, $_ := $provisioning }}
  {{- $texts = append $texts ($.Files.Get $path) }}
  {{ base (dir $path) }}-{{ base $path }}: {{ $.Files.Get $path | quote }}
  {{- end }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "clearwell.metadata" (merge (dict "suffix" "-dashboards") $this) | nindent 2 }}
data:
  {{- range $path, $_ := $dashboards }}
  {{- $texts = append $texts ($.Files.Get $path) }}
  {{ base $path }}: {{ $.Files.Get $path | quote }}
  {{- end }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "clearwell.metadata" $this | nindent 2 }}
spec:
  replicas: 1
  serviceName: {{ $name }}
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "clearwell.selector" $this | nindent 6 }}
  template:
    {{- include "clearwell.pod" (merge (dict "user" 472 "annotations" (dict "checksum/config" (toJson $texts | sha256sum))) $this) | nindent 4 }}
      containers:
        - name: grafana
          image: {{ quote .Values.grafana.image }}
          {{- include "clearwell.confined" . | nindent 10 }}
          resources: {{ toJson .Values.grafana.resources }}
          ports:
            - { name: http, containerPort: 3000 }
          env:
            {{- include "clearwell.env" (mergeOverwrite $env .Values.grafana.env) | trim | nindent 12 }}
          startupProbe:
            httpGet: { path: /api/health, port: http }
            periodSeconds: 5
            failureThreshold: 120
          livenessProbe:
            httpGet: { path: /api/health, port: http }
            timeoutSeconds: 10
            failureThreshold: 12
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
            - { name: provisioning, mountPath: /etc/grafana/provisioning, readOnly: true }
            - { name: dashboards, mountPath: /etc/grafana/dashboards, readOnly: true }
            - { name: passwords, mountPath: /run/secrets, readOnly: true }
            - { name: data, mountPath: /var/lib/grafana }
            {{- if $caSecret }}
            - { name: influx-ca, mountPath: /etc/grafana/influx-ca, readOnly: true }
            {{- end }}
      volumes:
        - { name: tmp, emptyDir: {} }
        - { name: dashboards, configMap: { name: {{ $name }}-dashboards } }
        - name: provisioning
          configMap:
            name: {{ $name }}-provisioning
            items:
              {{- range $path, $_ := $provisioning }}
              - { key: {{ base (dir $path) }}-{{ base $path }}, path: {{ trimPrefix "files/grafana/provisioning/" $path }} }
              {{- end }}
        {{- $keys := dict "admin-password" "grafana" "influx-password" "influxdb-reader" }}
        {{- include "clearwell.secretVolume" (dict "name" "passwords" "secret" (include "clearwell.secret" .) "items" $keys) | nindent 8 }}
        {{- with $caSecret }}
        {{- include "clearwell.secretVolume" (dict "name" "influx-ca" "secret" . "items" (dict "ca.crt" "ca.crt")) | nindent 8 }}
        {{- end }}
  {{- include "clearwell.claim" (dict "root" . "size" .Values.grafana.storage) | nindent 2 }}
---
{{ include "clearwell.service" (merge (dict "name" "http" "port" 3000) $this) }}
{{- end }}
