{{/* Kubernetes updates the files in place, and the pods follow them. Never mount one by subPath. */}}
{{- define "clearwell.plantsVolume" -}}
- name: plants
  {{- if include "clearwell.demo" . }}
  emptyDir: {}
  {{- else }}
  projected:
    sources:
      {{- if .Values.plants.files }}
      - configMap: { name: {{ include "clearwell.name" . }}-plants }
      {{- end }}
      {{- range .Values.plants.existingConfigMaps }}
      - configMap: { name: {{ quote . }} }
      {{- end }}
  {{- end }}
{{- end }}
