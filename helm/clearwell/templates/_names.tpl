{{/* Short enough for the longest component, and for the hash that a StatefulSet adds. */}}
{{- define "clearwell.name" -}}
{{- $name := contains "clearwell" .Release.Name | ternary .Release.Name (print .Release.Name "-clearwell") -}}
{{- $name | replace "." "-" | trunc 37 | trimSuffix "-" -}}
{{- end }}

{{/* Most templates take a dict of the chart's `root` and a `component`. */}}
{{- define "clearwell.selector" -}}
app.kubernetes.io/name: clearwell
app.kubernetes.io/instance: {{ .root.Release.Name | quote }}
app.kubernetes.io/component: {{ .component }}
{{- end }}

{{/* Also takes a `suffix` for the name, and more `labels`. */}}
{{- define "clearwell.metadata" -}}
name: {{ include "clearwell.name" .root }}-{{ .component }}{{ .suffix }}
namespace: {{ .root.Release.Namespace | quote }}
labels:
  {{- include "clearwell.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ .root.Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ .root.Release.Service }}
  {{- with .labels }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{- define "clearwell.secret" -}}
{{ .Values.existingSecret | default (print (include "clearwell.name" .) "-secrets") }}
{{- end }}

{{- define "clearwell.brokerUrl" -}}
{{ .Values.broker.external.url | default (printf "mqtt://%s-mosquitto:1883" (include "clearwell.name" .)) }}
{{- end }}

{{- define "clearwell.influxUrl" -}}
{{ .Values.influxdb.external.url | default (printf "http://%s-influxdb:8086" (include "clearwell.name" .)) }}
{{- end }}

{{/* The InfluxDB user for a `role`, writer or reader. */}}
{{- define "clearwell.influxUser" -}}
{{- $external := .root.Values.influxdb.external -}}
{{ if $external.url }}{{ get $external .role }}{{ else }}{{ .role }}{{ end }}
{{- end }}

{{/* These three give "true" or nothing. */}}
{{- define "clearwell.demo" -}}
{{ if not (or .Values.plants.files .Values.plants.existingConfigMaps) }}true{{ end }}
{{- end }}

{{- define "clearwell.paused" -}}
{{ if or (has "all" .root.Values.paused) (has .component .root.Values.paused) }}true{{ end }}
{{- end }}

{{- define "clearwell.apiIsServed" -}}
{{ if or .Values.api.tls.existingSecret .Values.api.allowPlaintext }}true{{ end }}
{{- end }}

{{/* Each is a key of the secret too. */}}
{{- define "clearwell.brokerUsers" -}}
{{ keys .Values.services | sortAlpha | join " " }} api replay plant viewer
{{- end }}
