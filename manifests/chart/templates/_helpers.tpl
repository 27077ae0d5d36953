{{- define "wakegate.selector" -}}
app.kubernetes.io/name: wakegate
app.kubernetes.io/component: {{ . }}
{{- end }}

{{/* Takes the root context, the object's name and its component. */}}
{{- define "wakegate.metadata" -}}
name: {{ index . 1 }}
namespace: {{ (index . 0).Release.Namespace }}
labels:
  {{- include "wakegate.selector" (index . 2) | nindent 2 }}
{{- end }}

{{/* What every pod has. Takes the root context and a component's values. */}}
{{- define "wakegate.pod" -}}
{{- $own := index . 1 -}}
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  seccompProfile: {type: RuntimeDefault}
{{- with (index . 0).Values.image.pullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- with $own.nodeSelector }}
nodeSelector: {{ toJson . }}
{{- end }}
{{- with $own.tolerations }}
tolerations: {{ toJson . }}
{{- end }}
{{- with $own.priorityClassName }}
priorityClassName: {{ quote . }}
{{- end }}
{{- end }}

{{/* What every container has. Takes the root context and a component's values. */}}
{{- define "wakegate.container" -}}
{{- $root := index . 0 -}}
image: {{ printf "%s:%s" $root.Values.image.repository (toString ($root.Values.image.tag | default $root.Chart.AppVersion)) | quote }}
imagePullPolicy: {{ $root.Values.image.pullPolicy }}
resources: {{ toJson (index . 1).resources }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
env:
  - {name: WAKEGATE_LOG_LEVEL, value: {{ quote $root.Values.logLevel }}}
  {{- with $root.Values.watchNamespaces }}
  - {name: WAKEGATE_WATCH_NAMESPACES, value: {{ join "," . | quote }}}
  {{- end }}
{{- end }}

{{- define "wakegate.probes" -}}
readinessProbe:
  httpGet: {path: /readyz, port: admin}
  periodSeconds: 2
  timeoutSeconds: 2
livenessProbe:
  httpGet: {path: /healthz, port: admin}
  initialDelaySeconds: 10
  periodSeconds: 10
  timeoutSeconds: 5
{{- end }}

{{- define "wakegate.spreading" -}}
topologySpreadConstraints:
{{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
  - topologyKey: {{ . }}
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels:
        {{- include "wakegate.selector" $ | nindent 8 }}
{{- end }}
{{- end }}

{{/* `helm upgrade --reuse-values` from an earlier chart leaves the value out. */}}
{{- define "wakegate.yieldsReplicas" -}}
{{ ne (toString .Values.controller.yieldReplicas) "false" }}
{{- end }}

{{/* The data of the external metrics' Secret, as JSON. A new certificate is made only once in a rendering. */}}
{{- define "wakegate.externalMetricsData" -}}
{{- $name := "wakegate-external-metrics" }}
{{- $data := (lookup "v1" "Secret" .Release.Namespace $name).data | default .Values.externalMetrics.generated }}
{{- if not $data }}
{{- $host := printf "%s.%s.svc" $name .Release.Namespace }}
{{- $authority := genCA $name 3650 }}
{{- $own := genSignedCert $host nil (list $host) 3650 $authority }}
{{- $data = dict "ca.crt" (b64enc $authority.Cert) "tls.crt" (b64enc $own.Cert) "tls.key" (b64enc $own.Key) }}
{{- $_ := set .Values.externalMetrics "generated" $data }}
{{- end }}
{{- toJson $data }}
{{- end }}
