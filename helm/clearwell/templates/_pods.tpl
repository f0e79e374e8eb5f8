{{/* A pod's template, up to its containers. Also takes `labels`, `annotations` and `user`. */}}
{{- define "clearwell.pod" -}}
{{- $values := .root.Values -}}
metadata:
  labels:
    {{- include "clearwell.selector" . | nindent 4 }}
    {{- with .labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  {{- with merge (dict) (.annotations | default dict) $values.podAnnotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  automountServiceAccountToken: false
  # They would add variables that begin with CLEARWELL_.
  enableServiceLinks: false
  terminationGracePeriodSeconds: 40
  securityContext:
    runAsNonRoot: true
    runAsUser: {{ .user | default 10001 }}
    runAsGroup: {{ .user | default 10001 }}
    fsGroup: {{ .user | default 10001 }}
    fsGroupChangePolicy: OnRootMismatch
    seccompProfile: { type: RuntimeDefault }
  {{- with $values.image.pullSecrets }}
  imagePullSecrets:
    {{- range . }}
    - name: {{ quote . }}
    {{- end }}
  {{- end }}
  {{- range $key := list "nodeSelector" "tolerations" "affinity" }}
  {{- with get $values $key }}
  {{ $key }}: {{ toJson . }}
  {{- end }}
  {{- end }}
{{- end }}

{{- define "clearwell.confined" -}}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
{{- end }}

{{/* The part that every container of Clearwell's image has. */}}
{{- define "clearwell.container" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{ include "clearwell.confined" . }}
{{- end }}

{{/* The first process ignores SIGTERM unless it has a trap. */}}
{{- define "clearwell.idle" -}}
trap 'exit 0' TERM; sleep infinity & wait
{{- end }}

{{- define "clearwell.env" -}}
{{- range $name, $value := . }}
- { name: {{ $name }}, value: {{ toString $value | quote }} }
{{- end }}
{{- end }}

{{/* A volume of a `secret`'s keys, where `items` gives the key for each file. */}}
{{- define "clearwell.secretVolume" -}}
- name: {{ .name }}
  secret:
    secretName: {{ quote .secret }}
    defaultMode: 288 # 0440
    {{- with .items }}
    items:
      {{- range $path, $key := . }}
      - { key: {{ $key }}, path: {{ $path }} }
      {{- end }}
    {{- end }}
{{- end }}

{{/* The volume that is called `data`, of a `size`. */}}
{{- define "clearwell.claim" -}}
volumeClaimTemplates:
  - metadata: { name: data }
    spec:
      accessModes: [ReadWriteOnce]
      resources: { requests: { storage: {{ quote .size }} } }
      {{- with .root.Values.storageClass }}
      storageClassName: {{ quote . }}
      {{- end }}
{{- end }}

{{/* Takes the `name` and `port`. Also takes a `type`, and a `suffix` for the Service's name. */}}
{{- define "clearwell.service" -}}
apiVersion: v1
kind: Service
metadata:
  {{- include "clearwell.metadata" . | nindent 2 }}
spec:
  type: {{ .type | default "ClusterIP" }}
  {{- if ne (.type | default "ClusterIP") "ClusterIP" }}
  externalTrafficPolicy: Local # or the network policy would see a node's address, not the caller's
  {{- end }}
  selector:
    {{- include "clearwell.selector" . | nindent 4 }}
  ports:
    - { name: {{ .name }}, port: {{ .port }}, targetPort: {{ .name }} }
{{- end }}

{{/* One at a time. None at all would stop a node from ever being drained. */}}
{{- define "clearwell.budget" -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "clearwell.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "clearwell.selector" . | nindent 6 }}
{{- end }}
