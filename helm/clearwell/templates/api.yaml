{{- $this := dict "root" . "component" "api" }}
{{- if and .Values.api.tls.requireClientCertificate (not .Values.api.tls.existingSecret) }}
{{- fail "api.tls.requireClientCertificate needs api.tls.existingSecret" }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "clearwell.metadata" $this | nindent 2 }}
spec:
  replicas: {{ .Values.api.replicas }}
  selector:
    matchLabels:
      {{- include "clearwell.selector" $this | nindent 6 }}
  template:
    {{- include "clearwell.serving" (dict "root" . "component" "api" "resources" .Values.api.resources) | nindent 4 }}
---
{{ include "clearwell.budget" $this }}
{{- if include "clearwell.apiIsServed" . }}
---
{{ include "clearwell.service" (merge (dict "name" "grpc" "port" 50051 "type" .Values.api.serviceType) $this) }}
{{- end }}
