{{- define "wakegate.selector" -}}
app.kubernetes.io/name: wakegate
app.kubernetes.io/component: {{ . }}
{{- end }}

{{/* Takes the root context, a component, and further labels. No label of the user's replaces one that selects. */}}
{{- define "wakegate.labels" -}}
{{- $own := include "wakegate.selector" (index . 1) | fromYaml }}
{{- range $key, $value := merge $own (index . 2 | default dict) ((index . 0).Values.commonLabels | default dict) }}
{{ $key }}: {{ quote $value }}
{{- end }}
{{- end }}

{{/* Takes the root context, the object's name, its component, and perhaps further labels. */}}
{{- define "wakegate.metadata" -}}
name: {{ index . 1 }}
namespace: {{ (index . 0).Release.Namespace }}
labels:
  {{- include "wakegate.labels" (list (index . 0) (index . 2) (slice . 3 | first)) | trim | nindent 2 }}
{{- end }}

{{/* For the objects that have no label of Wakegate's own. */}}
{{- define "wakegate.commonLabels" -}}
{{- with .Values.commonLabels }}
  labels:
  {{- range $key, $value := . }}
    {{ $key }}: {{ quote $value }}
  {{- end }}
{{- end }}
{{- end }}

{{/* What every pod has. Takes the root context and a component's values. */}}
{{- define "wakegate.pod" -}}
{{- $own := index . 1 -}}
{{- $restricted := dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault") -}}
enableServiceLinks: false
securityContext: {{ mergeOverwrite $restricted ($own.podSecurityContext | default dict) | toJson }}
{{- with (index . 0).Values.image.pullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- range $key := list "nodeSelector" "tolerations" "affinity" "priorityClassName" "readinessGates" }}
{{- with index $own $key }}
{{ $key }}: {{ toJson . }}
{{- end }}
{{- end }}
{{- with $own.extraVolumes }}
volumes: {{ toJson . }}
{{- end }}
{{- end }}

{{/* What every container has. Takes the root context and a component's values. It ends inside `env`. */}}
{{- define "wakegate.container" -}}
{{- $root := index . 0 -}}
{{- $own := index . 1 -}}
{{- $image := $root.Values.image -}}
{{- $version := printf ":%s" (toString ($image.tag | default $root.Chart.AppVersion)) -}}
{{- $restricted := dict "allowPrivilegeEscalation" false "readOnlyRootFilesystem" true "capabilities" (dict "drop" (list "ALL")) -}}
image: {{ print $image.repository (empty $image.digest | ternary $version (print "@" $image.digest)) | quote }}
imagePullPolicy: {{ $image.pullPolicy }}
resources: {{ toJson $own.resources }}
securityContext: {{ mergeOverwrite $restricted ($own.securityContext | default dict) | toJson }}
{{- with $own.extraVolumeMounts }}
volumeMounts: {{ toJson . }}
{{- end }}
env:
  - {name: WAKEGATE_LOG_LEVEL, value: {{ quote $root.Values.logLevel }}}
  {{- with $root.Values.watchNamespaces }}
  - {name: WAKEGATE_WATCH_NAMESPACES, value: {{ join "," . | quote }}}
  {{- end }}
  {{- with ($root.Values.admin).tokenSecret }}
  - {name: WAKEGATE_ADMIN_TOKEN, valueFrom: {secretKeyRef: {name: {{ quote . }}, key: token}}}
  {{- end }}
  {{- with ($root.Values.admin).hosts }}
  - {name: WAKEGATE_ADMIN_HOSTS, value: {{ join "," . | quote }}}
  {{- end }}
  {{- range $own.env }}
  - {{ toJson . }}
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

{{/* What the pods of a Deployment have. Takes the root context, a component and its values. */}}
{{- define "wakegate.replica" -}}
{{- $root := index . 0 -}}
{{- $own := deepCopy (index . 2) -}}
{{- $selector := dict "labelSelector" (dict "matchLabels" (include "wakegate.selector" (index . 1) | fromYaml)) -}}
{{- /* Kubernetes would leave a pod on a lost node for another five minutes. */ -}}
{{- $tolerations := $own.tolerations | default list -}}
{{- range $taint := list "node.kubernetes.io/not-ready" "node.kubernetes.io/unreachable" }}
{{- $isNamed := false }}
{{- range $own.tolerations }}
{{- $isNamed = or $isNamed (and (has (.key | default "") (list "" $taint)) (has (.effect | default "") (list "" "NoExecute"))) }}
{{- end }}
{{- if not $isNamed }}
{{- $tolerations = append $tolerations (dict "key" $taint "operator" "Exists" "effect" "NoExecute" "tolerationSeconds" 0) }}
{{- end }}
{{- end }}
{{- $_ := set $own "tolerations" $tolerations }}
{{- $constraints := $own.topologySpreadConstraints | default list }}
{{- if not $constraints }}
{{- $byNode := dict "topologyKey" "kubernetes.io/hostname" "maxSkew" 1 "whenUnsatisfiable" "ScheduleAnyway" }}
{{- if semverCompare ">=1.27.0-0" $root.Capabilities.KubeVersion.Version }}
{{- $_ := set $byNode "matchLabelKeys" (list "pod-template-hash") }}
{{- end }}
{{- $constraints = list $byNode }}
{{- /* Zones are no second constraint, as the scheduler ignores them all on a node that lacks one of their labels. */}}
{{- $byZone := dict "weight" 100 "podAffinityTerm" (merge (dict "topologyKey" "topology.kubernetes.io/zone") $selector) }}
{{- $affinity := $own.affinity | default dict }}
{{- if not (hasKey $affinity "podAntiAffinity") }}
{{- $_ := set $own "affinity" (set $affinity "podAntiAffinity" (dict "preferredDuringSchedulingIgnoredDuringExecution" (list $byZone))) }}
{{- end }}
{{- end }}
{{- include "wakegate.pod" (list $root $own) }}
topologySpreadConstraints:
{{- range $constraints }}
  - {{ hasKey . "labelSelector" | ternary . (merge (dict) . $selector) | toJson }}
{{- end }}
{{- end }}

{{/* `helm upgrade --reuse-values` from an earlier chart leaves out the values that it did not have. */}}
{{- define "wakegate.minReadySeconds" -}}
{{ kindIs "invalid" .Values.proxy.minReadySeconds | ternary 3 .Values.proxy.minReadySeconds }}
{{- end }}

{{/* Takes a quantity of memory. */}}
{{- define "wakegate.bytes" -}}
{{- $unit := regexFind "[kKMGT]i?$" (toString .) -}}
{{- $factors := dict "" 1 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 -}}
{{ mulf (trimSuffix $unit (toString .)) (get $factors $unit) }}
{{- end }}

{{- define "wakegate.yieldsReplicas" -}}
{{ ne (toString .Values.controller.yieldReplicas) "false" }}
{{- end }}

{{/* It needs the nodes, which no Role can grant. */}}
{{- define "wakegate.rebalances" -}}
{{ and (empty .Values.watchNamespaces) (ne (toString .Values.controller.rebalance) "false") }}
{{- end }}

{{- define "wakegate.hasAdmissionPolicies" -}}
{{ and (semverCompare ">=1.30.0-0" .Capabilities.KubeVersion.Version) (ne (toString (.Values.admissionPolicy).enabled) "false") }}
{{- end }}

{{/* These two need `patch` on pods, so `auto` grants them only where an admission policy confines that. */}}
{{- define "wakegate.promptsProbes" -}}
{{- $asked := toString .Values.controller.promptProbes -}}
{{ has $asked (list "true" "false") | ternary $asked (include "wakegate.hasAdmissionPolicies" .) }}
{{- end }}

{{- define "wakegate.hasStandby" -}}
{{- $asked := toString .Values.controller.standby -}}
{{- $isPossible := and (semverCompare ">=1.33.0-0" .Capabilities.KubeVersion.Version) (eq (include "wakegate.hasAdmissionPolicies" .) "true") -}}
{{ has $asked (list "true" "false") | ternary $asked $isPossible }}
{{- end }}

{{- define "wakegate.suspends" -}}
{{- $asked := toString .Values.controller.suspend -}}
{{ has $asked (list "true" "false") | ternary $asked (include "wakegate.hasAdmissionPolicies" .) }}
{{- end }}

{{- define "wakegate.patchesPods" -}}
{{ has "true" (list (toString .Values.controller.podDeletionCost) (include "wakegate.promptsProbes" .) (include "wakegate.hasStandby" .)) }}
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
