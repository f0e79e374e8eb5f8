{{/* The release's pods of some `components`. */}}
{{- define "clearwell.peer" -}}
{{- $release := dict "app.kubernetes.io/name" "clearwell" "app.kubernetes.io/instance" .root.Release.Name -}}
{{- $among := dict "key" "app.kubernetes.io/component" "operator" "In" "values" .components -}}
{{ dict "podSelector" (dict "matchLabels" $release "matchExpressions" (list $among)) | toJson }}
{{- end }}

{{/* The way to a server: the bundled `component` on its `port`, or the port of a `url` anywhere. */}}
{{- define "clearwell.egress" -}}
{{- if .url -}}
{{- $usual := get (dict "mqtt" 1883 "mqtts" 8883 "http" 80 "https" 443) (urlParse .url).scheme -}}
- ports: [{ port: {{ (urlParse .url).host | regexFind ":[0-9]+$" | trimPrefix ":" | default $usual }} }]
{{- else -}}
- ports: [{ port: {{ .port }} }]
  to: [{{ include "clearwell.peer" (dict "root" .root "components" (list .component)) }}]
{{- end -}}
{{- end }}

{{- if .Values.networkPolicy.enabled }}
{{- $from := .Values.networkPolicy.from }}
{{- $to := .Values.networkPolicy.to }}
{{- $services := append (keys .Values.services | sortAlpha) "api" }}
{{- $onBroker := append $services "virtual-plants" }}
{{- $onHistory := list "recorder" "calibrator" "grafana" }}
{{- range $name := concat $onBroker (list "mosquitto" "influxdb" "grafana") }}
{{- $this := dict "root" $ "component" $name }}
{{- /* Each is a port and its peers. One with no peers is left out, since it would admit anyone. */}}
{{- $doors := list }}
{{- if has $name $services }}
{{- $doors = append $doors (list 9100 $from.metrics) }}
{{- end }}
{{- if eq $name "api" }}
{{- $doors = append $doors (list 50051 $from.api) }}
{{- else if eq $name "grafana" }}
{{- $doors = append $doors (list 3000 $from.grafana) }}
{{- else if eq $name "influxdb" }}
{{- $ours := include "clearwell.peer" (dict "root" $ "components" $onHistory) | fromJson }}
{{- $doors = append $doors (list 8086 (prepend $from.influxdb $ours)) }}
{{- else if eq $name "mosquitto" }}
{{- $ours := include "clearwell.peer" (dict "root" $ "components" $onBroker) | fromJson }}
{{- $doors = list (list 1883 (list $ours)) (list (empty $.Values.broker.tls.existingSecret | ternary 1883 8883) $from.broker) }}
{{- end }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "clearwell.metadata" $this | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "clearwell.selector" $this | nindent 6 }}
  policyTypes: [Ingress, Egress]
  {{- $ingress := list }}
  {{- range $doors }}
  {{- if last . }}
  {{- $ingress = append $ingress (dict "ports" (list (dict "port" (first .))) "from" (last .)) }}
  {{- end }}
  {{- end }}
  ingress: {{ toJson $ingress }}
  egress:
    - ports: [{ port: 53, protocol: UDP }, { port: 53, protocol: TCP }]
    {{- if has $name $onBroker }}
    {{- include "clearwell.egress" (dict "root" $ "component" "mosquitto" "port" 1883 "url" $.Values.broker.external.url) | nindent 4 }}
    {{- end }}
    {{- if has $name $onHistory }}
    {{- include "clearwell.egress" (dict "root" $ "component" "influxdb" "port" 8086 "url" $.Values.influxdb.external.url) | nindent 4 }}
    {{- end }}
    {{- range get $to (replace "mosquitto" "broker" $name) | default list }}
    - {{ toJson . }}
    {{- end }}
{{- end }}
{{- end }}
