{{- range $name, $service := .Values.services }}
{{- $this := dict "root" $ "component" $name }}
{{- $shards := int $service.shards }}
{{- $running := lookup "apps/v1" "StatefulSet" $.Release.Namespace (print (include "clearwell.name" $) "-" $name) }}
{{- $before := dig "spec" "selector" "matchLabels" "clearwell/shards" (toString $shards) $running }}
{{- if ne $before (toString $shards) }}
{{- fail (printf "the %s has %s shards, whose volumes hold their own plants' state. To have %d, run: infra/reshard %s %d" $name $before $shards $name $shards) }}
{{- end }}
---
# A StatefulSet makes a pod anew only once the old one has ended, so a shard never runs twice.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "clearwell.metadata" $this | nindent 2 }}
spec:
  replicas: {{ $shards }}
  serviceName: {{ include "clearwell.name" $ }}-metrics
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "clearwell.selector" $this | nindent 6 }}
      # A selector cannot be changed, so Kubernetes itself refuses a new count, whoever applies it.
      clearwell/shards: {{ quote $shards }}
  template:
    {{- include "clearwell.serving" (dict "root" $ "component" $name "shards" $shards "resources" $service.resources) | nindent 4 }}
  {{- include "clearwell.claim" (dict "root" $ "size" $service.storage) | nindent 2 }}
---
{{ include "clearwell.budget" $this }}
{{- end }}
