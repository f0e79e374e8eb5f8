{{- if not .Values.existingSecret }}
{{- if or .Values.broker.external.url .Values.influxdb.external.url }}
{{- fail "an external broker or InfluxDB has passwords of its own. Put them in a secret, and name it in existingSecret" }}
{{- end }}
{{- $kept := (lookup "v1" "Secret" .Release.Namespace (include "clearwell.secret" .)).data | default dict }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "clearwell.metadata" (dict "root" . "component" "secrets") | nindent 2 }}
  annotations:
    # The volumes outlast an uninstall, and InfluxDB and Grafana would keep the old passwords.
    helm.sh/resource-policy: keep
data:
  {{- $others := list "influxdb" "influxdb-writer" "influxdb-reader" "token" "grafana" }}
  {{- range concat (include "clearwell.brokerUsers" . | splitList " ") $others }}
  {{ . }}: {{ get $kept . | default (randAlphaNum 40 | b64enc) | quote }}
  {{- end }}
{{- end }}
