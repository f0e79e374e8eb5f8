{{- define "clearwell.mosquittoConf" -}}
# The passwords, access list, queues and persistence, which the prepare container writes.
include_dir /var/lib/clearwell/mosquitto

listener 1883
{{- if .Values.broker.tls.existingSecret }}

listener 8883
certfile /mosquitto/tls/tls.crt
keyfile /mosquitto/tls/tls.key
{{- end }}

{{ .Values.broker.extraConfig }}
{{ end }}

{{/* A container that writes the passwords and the access list. It makes each plant's password. */}}
{{- define "clearwell.brokerAccess" -}}
{{ include "clearwell.container" . }}
resources: { requests: { cpu: 10m, memory: 96Mi }, limits: { memory: 1Gi } }
env:
  - { name: CLEARWELL_PLANTS, value: /etc/clearwell/plants }
  - { name: CLEARWELL_DEMO, value: {{ include "clearwell.demo" . | default "false" | quote }} }
  - { name: CLEARWELL_PLANT_SECRETS, value: /var/lib/clearwell/mosquitto/secrets }
volumeMounts:
  - { name: tmp, mountPath: /tmp }
  - { name: plants, mountPath: /etc/clearwell/plants, readOnly: true }
  - { name: passwords, mountPath: /var/lib/clearwell/secrets, readOnly: true }
  - { name: data, mountPath: /var/lib/clearwell/mosquitto }
{{- end }}

{{- if not .Values.broker.external.url }}
{{- $this := dict "root" . "component" "mosquitto" }}
{{- $broker := .Values.broker }}
{{- $conf := include "clearwell.mosquittoConf" . }}
{{- $keys := dict }}
{{- range include "clearwell.brokerUsers" . | splitList " " }}
{{- $_ := set $keys . . }}
{{- end }}
{{- if and (ne $broker.serviceType "ClusterIP") (not $broker.tls.existingSecret) }}
{{- fail "the broker is offered outside the cluster only with TLS. Set broker.tls.existingSecret" }}
{{- end }}
# A secret, because a bridge has its password in it.
apiVersion: v1
kind: Secret
metadata:
  {{- include "clearwell.metadata" $this | nindent 2 }}
data:
  mosquitto.conf: {{ b64enc $conf }}
  run.sh: {{ .Files.Get "files/run-mosquitto.sh" | b64enc }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "clearwell.metadata" $this | nindent 2 }}
spec:
  replicas: 1
  serviceName: {{ include "clearwell.name" . }}-mosquitto
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "clearwell.selector" $this | nindent 6 }}
  template:
    {{- $annotations := dict "clearwell/plants-revision" .Values.plants.revision "checksum/config" (sha256sum $conf) }}
    {{- include "clearwell.pod" (merge (dict "annotations" $annotations) $this) | nindent 4 }}
      initContainers:
        - name: prepare
          args: [prepare, broker]
          {{- include "clearwell.brokerAccess" . | nindent 10 }}
      containers:
        - name: mosquitto
          image: {{ quote $broker.image }}
          {{- include "clearwell.confined" . | nindent 10 }}
          command: [sh, /mosquitto/config/run.sh, /mosquitto/config/mosquitto.conf, /var/lib/clearwell/mosquitto]
          resources: {{ toJson $broker.resources }}
          ports:
            - { name: mqtt, containerPort: 1883 }
            {{- if $broker.tls.existingSecret }}
            - { name: mqtts, containerPort: 8883 }
            {{- end }}
          startupProbe:
            tcpSocket: { port: mqtt }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            tcpSocket: { port: mqtt }
            periodSeconds: 30
          volumeMounts:
            - { name: config, mountPath: /mosquitto/config, readOnly: true }
            - { name: data, mountPath: /var/lib/clearwell/mosquitto }
            {{- if $broker.tls.existingSecret }}
            - { name: tls, mountPath: /mosquitto/tls, readOnly: true }
            {{- end }}
        - name: access
          args: [prepare, broker, --follow]
          {{- include "clearwell.brokerAccess" . | nindent 10 }}
      volumes:
        - { name: tmp, emptyDir: {} }
        {{- include "clearwell.plantsVolume" . | nindent 8 }}
        {{- include "clearwell.secretVolume" (dict "name" "passwords" "secret" (include "clearwell.secret" .) "items" $keys) | nindent 8 }}
        {{- include "clearwell.secretVolume" (dict "name" "config" "secret" (print (include "clearwell.name" .) "-mosquitto")) | nindent 8 }}
        {{- with $broker.tls.existingSecret }}
        {{- include "clearwell.secretVolume" (dict "name" "tls" "secret" .) | nindent 8 }}
        {{- end }}
  {{- include "clearwell.claim" (dict "root" . "size" $broker.storage) | nindent 2 }}
---
{{ include "clearwell.service" (merge (dict "name" "mqtt" "port" 1883) $this) }}
{{- if $broker.tls.existingSecret }}
---
{{ include "clearwell.service" (merge (dict "name" "mqtts" "port" 8883 "suffix" "-tls" "type" $broker.serviceType) $this) }}
{{- end }}
---
{{ include "clearwell.budget" $this }}
{{- end }}
