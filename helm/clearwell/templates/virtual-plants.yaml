{{- if include "clearwell.demo" . }}
{{- if .Values.broker.external.url }}
{{- fail "there are no plants, and the simulated ones run only on the bundled broker. Set plants.files or plants.existingConfigMaps" }}
{{- end }}
{{- $this := dict "root" . "component" "virtual-plants" }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "clearwell.metadata" $this | nindent 2 }}
spec:
  replicas: 1
  serviceName: {{ include "clearwell.name" . }}-metrics
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "clearwell.selector" $this | nindent 6 }}
  template:
    {{- include "clearwell.pod" $this | nindent 4 }}
      containers:
        - name: virtual-plants
          {{- include "clearwell.container" . | nindent 10 }}
          args: [serve, virtual-plant]
          resources: {{ toJson .Values.virtualPlants.resources }}
          env:
            - { name: CLEARWELL_MQTT_URL, value: {{ include "clearwell.brokerUrl" . | quote }} }
            - { name: CLEARWELL_MQTT_PASSWORD_FILE, value: /run/clearwell/mqtt-password }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
            - { name: own-secrets, mountPath: /run/clearwell, readOnly: true }
            - { name: data, mountPath: /var/lib/clearwell }
      volumes:
        - { name: tmp, emptyDir: {} }
        {{- include "clearwell.secretVolume" (dict "name" "own-secrets" "secret" (include "clearwell.secret" .) "items" (dict "mqtt-password" "plant")) | nindent 8 }}
  {{- include "clearwell.claim" (dict "root" . "size" "1Gi") | nindent 2 }}
{{- end }}
