{{/* The pod of a `clearwell serve`. Also takes `resources` and `shards`. */}}
{{- define "clearwell.serving" -}}
{{- $root := .root -}}
{{- $values := $root.Values -}}
{{- $name := .component -}}
{{- $paused := and .shards (include "clearwell.paused" .) -}}
{{- $env := dict
  "CLEARWELL_PLANTS" "/etc/clearwell/plants"
  "CLEARWELL_DEMO" (include "clearwell.demo" $root | default "false")
  "CLEARWELL_PROBES" "0.0.0.0:9100"
  "CLEARWELL_WAIT" $values.wait
  "CLEARWELL_PACE" $values.pace
  "CLEARWELL_SPOOL_MB" $values.spoolMb
  "CLEARWELL_MQTT_URL" (include "clearwell.brokerUrl" $root)
  "CLEARWELL_MQTT_PASSWORD_FILE" "/run/clearwell/mqtt-password" -}}
{{- /* Its own keys of the deployment's secret, by file; and whole secrets, by folder. */ -}}
{{- $keys := dict "mqtt-password" $name -}}
{{- $secrets := dict -}}

{{- with $values.broker.external.caSecret -}}
{{- $_ := set $secrets "mqtt-ca" (dict "secret" . "items" (dict "ca.crt" "ca.crt")) -}}
{{- $_ := set $env "CLEARWELL_MQTT_CA" "/etc/clearwell/mqtt-ca/ca.crt" -}}
{{- end -}}
{{- with $values.broker.external.clientCertificateSecret -}}
{{- $_ := set $secrets "mqtt-tls" (dict "secret" .) -}}
{{- $_ := set $env "CLEARWELL_MQTT_CERT" "/etc/clearwell/mqtt-tls/tls.crt" -}}
{{- $_ := set $env "CLEARWELL_MQTT_KEY" "/etc/clearwell/mqtt-tls/tls.key" -}}
{{- end -}}

{{- with get (dict "recorder" "writer" "calibrator" "reader") $name -}}
{{- $_ := set $keys "influx-password" (print "influxdb-" .) -}}
{{- $env = merge $env (dict
  "CLEARWELL_INFLUX_URL" (include "clearwell.influxUrl" $root)
  "CLEARWELL_INFLUX_DATABASE" $values.influxdb.database
  "CLEARWELL_INFLUX_USER" (include "clearwell.influxUser" (dict "root" $root "role" .))
  "CLEARWELL_INFLUX_SECRET_FILE" "/run/clearwell/influx-password") -}}
{{- with $values.influxdb.external.caSecret -}}
{{- $_ := set $secrets "influx-ca" (dict "secret" . "items" (dict "ca.crt" "ca.crt")) -}}
{{- $_ := set $env "CLEARWELL_INFLUX_CA" "/etc/clearwell/influx-ca/ca.crt" -}}
{{- end -}}
{{- end -}}

{{- if and (eq $name "gateway") $values.plants.existingSecret -}}
{{- $_ := set $secrets "secrets" (dict "secret" $values.plants.existingSecret) -}}
{{- end -}}

{{- /* With the token the API signs an order, and the gateway checks it. */ -}}
{{- if has $name (list "api" "gateway") -}}
{{- $_ := set $keys "token" "token" -}}
{{- $_ := set $env "CLEARWELL_TOKEN_FILE" "/run/clearwell/token" -}}
{{- end -}}

{{- if eq $name "api" -}}
{{- $env = merge $env (dict
  "CLEARWELL_API" "127.0.0.1:50051"
  "CLEARWELL_LISTEN" (include "clearwell.apiIsServed" $root | empty | ternary "127.0.0.1:50051" "0.0.0.0:50051")
  "CLEARWELL_ALLOW_PLAINTEXT" (toString $values.api.allowPlaintext)) -}}
{{- with $values.api.tls.existingSecret -}}
{{- $_ := set $secrets "tls" (dict "secret" .) -}}
{{- $_ := set $env "CLEARWELL_TLS_CERT" "/etc/clearwell/tls/tls.crt" -}}
{{- $_ := set $env "CLEARWELL_TLS_KEY" "/etc/clearwell/tls/tls.key" -}}
{{- end -}}
{{- if $values.api.tls.requireClientCertificate -}}
{{- $_ := set $env "CLEARWELL_TLS_CLIENT_CA" "/etc/clearwell/tls/ca.crt" -}}
{{- end -}}
{{- end -}}

{{- $labels := dict "clearwell/metrics" ($paused | empty | toString) -}}
{{- with .shards -}}
{{- $_ := set $labels "clearwell/shards" (toString .) -}}
{{- $env = merge $env (dict "CLEARWELL_SHARDS" . "CLEARWELL_PRIVATE_STATE" "true") -}}
{{- end -}}

{{ include "clearwell.pod" (dict "root" $root "component" $name "labels" $labels "annotations" (dict "clearwell/plants-revision" $values.plants.revision)) }}
  containers:
    - name: {{ $name }}
      {{- include "clearwell.container" $root | nindent 6 }}
      resources: {{ toJson .resources }}
      ports:
        - { name: probes, containerPort: 9100 }
        {{- if eq $name "api" }}
        - { name: grpc, containerPort: 50051 }
        {{- end }}
      {{- if $paused }}
      command: [sh, -c, {{ include "clearwell.idle" . | quote }}]
      {{- else }}
      args: [serve, {{ $name }}]
      # The probes answer once the plant files are read.
      startupProbe:
        httpGet: { path: /livez, port: probes }
        periodSeconds: 2
        timeoutSeconds: 5
        failureThreshold: 150
      livenessProbe:
        httpGet: { path: /livez, port: probes }
        timeoutSeconds: 5
        failureThreshold: 6
      readinessProbe:
        httpGet: { path: /readyz, port: probes }
        periodSeconds: 5
        timeoutSeconds: 5
      {{- end }}
      env:
        {{- include "clearwell.env" $env | trim | nindent 8 }}
        {{- if .shards }}
        - name: CLEARWELL_SHARD
          valueFrom:
            fieldRef: { fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']" }
        {{- end }}
      volumeMounts:
        - { name: tmp, mountPath: /tmp }
        - { name: plants, mountPath: /etc/clearwell/plants, readOnly: true }
        - { name: own-secrets, mountPath: /run/clearwell, readOnly: true }
        {{- range $folder, $_ := $secrets }}
        - { name: {{ $folder }}, mountPath: /etc/clearwell/{{ $folder }}, readOnly: true }
        {{- end }}
        {{- if .shards }}
        - { name: data, mountPath: /var/lib/clearwell }
        {{- else }}
        - { name: saved, mountPath: /var/lib/clearwell }
        {{- end }}
  volumes:
    {{- if not .shards }}
    - { name: saved, emptyDir: {} }
    {{- end }}
    - { name: tmp, emptyDir: {} }
    {{- include "clearwell.plantsVolume" $root | nindent 4 }}
    {{- include "clearwell.secretVolume" (dict "name" "own-secrets" "secret" (include "clearwell.secret" $root) "items" $keys) | nindent 4 }}
    {{- range $folder, $secret := $secrets }}
    {{- include "clearwell.secretVolume" (merge (dict "name" $folder) $secret) | nindent 4 }}
    {{- end }}
{{- end }}
