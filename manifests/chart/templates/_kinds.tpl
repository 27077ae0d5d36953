{{/* The entries of `workloadKinds` that are enabled, as JSON. It makes the checks that values.schema.json cannot word well. */}}
{{- define "wakegate.workloadKinds" -}}
{{- $enabled := dict }}
{{- $taken := list "deployment" "statefulset" "rollout" "cronjob" "cluster" "service" "ingress" "pod" "job" "replicaset" "daemonset" }}
{{- range $key, $one := .Values.workloadKinds }}
{{- if and $one (ne (toString $one.enabled) "false") }}
{{- $at := printf "workloadKinds.%s: " $key }}
{{- if has (lower $one.kind) $taken }}{{ fail (print $at "the kind " $one.kind " has the name of one that is built in, or of another entry's") }}{{ end }}
{{- $taken = append $taken (lower $one.kind) }}
{{- if eq (empty $one.scale) (empty $one.suspend) }}{{ fail (print $at "expected either scale or suspend") }}{{ end }}
{{- if eq (empty $one.pods.labels) (empty $one.pods.selector) }}{{ fail (print $at "expected either pods.labels or pods.selector") }}{{ end }}
{{- if and $one.pods.labels (not (contains "$(NAME)" (toJson $one.pods.labels))) }}
{{- fail (print $at "pods.labels must hold $(NAME), or it would match the pods of other objects") }}
{{- end }}
{{- with $one.suspend }}
{{- $awake := hasKey . "awake" | ternary .awake 1 }}
{{- if and (not (hasKey . "awake")) (ne (toJson .asleep) "0") }}{{ fail (print $at "suspend.awake may be left out only if suspend.asleep is 0") }}{{ end }}
{{- $types := list }}
{{- range $value := list .asleep $awake }}{{ $types = append $types (regexReplaceAll "^(int|float).*" (kindOf $value) "number") }}{{ end }}
{{- if or (eq (toJson .asleep) (toJson $awake)) (ne (first $types) (last $types)) }}
{{- fail (print $at "suspend.asleep and suspend.awake must be two values of one type") }}
{{- end }}
{{- if and (hasPrefix "metadata." .field) (ne (first $types) "string") }}{{ fail (print $at "an annotation's values must be text") }}{{ end }}
{{- if ne (include "wakegate.suspends" $) "true" }}
{{- fail (print $at "suspend needs Kubernetes 1.30 and the admission policies, or controller.suspend=true") }}
{{- end }}
{{- end }}
{{- $_ := set $enabled $key $one }}
{{- end }}
{{- end }}
{{- toJson $enabled }}
{{- end }}

{{/* Kubernetes would expand $(NAME) in an argument, and makes one $ of two. */}}
{{- define "wakegate.workloadKindsFlag" -}}
{{ include "wakegate.workloadKinds" . | replace "$" "$$" | printf "--workload-kinds=%s" | quote }}
{{- end }}

{{/* Every kind as JSON, from which the RBAC rules and the admission policies follow. No proxy wakes one that `startsJobs`. */}}
{{- define "wakegate.kinds" -}}
{{- $replicas := dict "field" "spec.replicas" }}
{{- $kinds := list
  (dict "apiVersion" "apps/v1" "plural" "deployments" "scale" $replicas)
  (dict "apiVersion" "apps/v1" "plural" "statefulsets" "scale" $replicas)
  (dict "apiVersion" "argoproj.io/v1alpha1" "plural" "rollouts" "scale" $replicas) }}
{{- if eq (include "wakegate.suspends" .) "true" }}
{{- $kinds = concat $kinds (list
  (dict "apiVersion" "batch/v1" "plural" "cronjobs" "startsJobs" true "suspend" (dict "field" "spec.suspend" "asleep" true "awake" false))
  (dict "apiVersion" "postgresql.cnpg.io/v1" "plural" "clusters" "suspend" (dict "field" "metadata.annotations.cnpg.io/hibernation" "asleep" "on" "awake" "off"))) }}
{{- end }}
{{- $all := dict "scaled" list "suspended" list }}
{{- $custom := include "wakegate.workloadKinds" . | fromJson }}
{{- range keys $custom | sortAlpha }}{{ $kinds = append $kinds (get $custom .) }}{{ end }}
{{- range $kinds }}
{{- $field := (.scale | default .suspend).field }}
{{- $key := trimPrefix "metadata.annotations." $field }}
{{- $steps := eq $key $field | ternary (splitList "." $field) (list "metadata" "annotations" $key) }}
{{- $one := merge (dict "group" (splitList "/" .apiVersion | first) "steps" $steps "isPatched" (eq $field "spec.replicas")) . }}
{{- $how := empty .scale | ternary "suspended" "scaled" }}
{{- $_ := set $all $how (append (get $all $how) $one) }}
{{- end }}
{{- toJson $all }}
{{- end }}

{{/* CEL for the optional value at a path. Takes an object's name and the steps. */}}
{{- define "wakegate.cel.at" -}}
{{ $steps := index . 1 }}{{ index . 0 }}.?{{ first $steps }}{{ range rest $steps }}[?'{{ . }}']{{ end }}
{{- end }}

{{/* CEL that is true if the request is for this kind. */}}
{{- define "wakegate.cel.is" -}}
variables.resource == '{{ .plural }}.{{ .group }}'
{{- end }}

{{/* CEL that is true if nothing in `spec` has changed, other than at these steps. */}}
{{- define "wakegate.cel.specKept" -}}
{{- if eq (first .) "spec" }}
{{- range $index, $step := rest . }}
{{- $outer := slice $ 0 (add1 $index) }}
{{- if $index }} && {{ end -}}
[object, oldObject].all(one, {{ include "wakegate.cel.at" (list "one" $outer) }}.orValue({}).all(key, key == '{{ $step }}' ||
  {{- include "wakegate.cel.at" (list " object" $outer) }}[?key] == {{ include "wakegate.cel.at" (list "oldObject" $outer) }}[?key]))
{{- end }}
{{- else -}}
object.?spec == oldObject.?spec
{{- end }}
{{- end }}
