{{- $this := dict "root" . "component" "metrics" }}
{{- $labelled := merge (dict "labels" .Values.monitoring.labels) $this }}
apiVersion: v1
kind: Service
metadata:
  {{- include "clearwell.metadata" $this | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true # a service that is not ready has the most to tell
  selector:
    app.kubernetes.io/name: clearwell
    app.kubernetes.io/instance: {{ quote .Release.Name }}
    clearwell/metrics: "true"
  ports:
    - { name: probes, port: 9100, targetPort: probes }
{{- if .Values.monitoring.serviceMonitor }}
{{- if and .Values.networkPolicy.enabled (not .Values.networkPolicy.from.metrics) }}
{{- fail "the network policy would keep Prometheus out. Name it in networkPolicy.from.metrics" }}
{{- end }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "clearwell.metadata" $labelled | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "clearwell.selector" $this | nindent 6 }}
  endpoints:
    - { port: probes, path: /metrics, interval: 30s }
{{- end }}
{{- if .Values.monitoring.alertRules }}
{{- $ours := printf "namespace=%q, job=%q" .Release.Namespace (print (include "clearwell.name" .) "-metrics") }}
{{- $replicas := int .Values.api.replicas }}
{{- range .Values.services }}
{{- $replicas = add $replicas .shards }}
{{- end }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "clearwell.metadata" $labelled | nindent 2 }}
spec:
  {{- .Files.Get "files/prometheus-rules.yaml" | replace "OURS" $ours | replace "REPLICAS" (toString $replicas) | nindent 2 }}
{{- end }}
