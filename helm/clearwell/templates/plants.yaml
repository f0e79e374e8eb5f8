{{- with .Values.plants.files }}
{{- /* Helm keeps them twice in one secret of 1 MiB, compressed and then in base64. */}}
{{- if gt (len (toJson .)) 500000 }}
{{- fail "plants.files holds over 500 kB, which Helm may be unable to store. Use plants.existingConfigMaps" }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "clearwell.metadata" (dict "root" $ "component" "plants") | nindent 2 }}
data:
  {{- range $file, $text := . }}
  {{ quote $file }}: {{ quote $text }}
  {{- end }}
{{- end }}
