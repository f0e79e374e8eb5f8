{{/* It is an annotation of every pod that reads the plant files, so a change rolls them. */}}
{{- define "clearwell.plantsChecksum" -}}
{{- $all := list .Values.plants.files .Values.plants.revision -}}
{{- range .Values.plants.existingConfigMaps -}}
{{- $found := lookup "v1" "ConfigMap" $.Release.Namespace . -}}
{{- $all = append $all (list . $found.data $found.binaryData) -}}
{{- end -}}
{{ toJson $all | sha256sum }}
{{- end }}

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
