{{/* COMPONENT.apps is what a component may do where apps are, and COMPONENT.own in Wakegate's namespace. */}}

{{- define "wakegate.rules.scale" }}
{{- range (include "wakegate.kinds" . | fromJson).scaled }}
- {apiGroups: [{{ .group }}], resources: [{{ .plural }}/scale], verbs: [get, update]}
{{- end }}
{{- end }}

{{- define "wakegate.rules.proxy.apps" -}}
- {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}
{{- include "wakegate.rules.scale" . }}
{{- range (include "wakegate.kinds" . | fromJson).suspended }}
{{- if not .startsJobs }}
- {apiGroups: [{{ .group }}], resources: [{{ .plural }}], verbs: [get, patch]}
{{- end }}
{{- end }}
{{- end }}

{{- define "wakegate.rules.proxy.own" -}}
- {apiGroups: [""], resources: [configmaps], verbs: [list, watch]}
- {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}
{{- if .Values.networkPolicy.enabled }}
- {apiGroups: [networking.k8s.io], resources: [networkpolicies], resourceNames: [wakegate-proxy-apps], verbs: [get]}
{{- end }}
{{- end }}

{{- define "wakegate.rules.proxy.secrets" -}}
- {apiGroups: [""], resources: [secrets], verbs: [list, watch]}
{{- end }}

{{- define "wakegate.rules.controller.apps" -}}
- {apiGroups: [""], resources: [services], verbs: [get, list, watch, create, patch, delete]}
- {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch, create, patch, delete]}
{{- /* OpenShift asks for this before a slice may hold pods' addresses. */}}
- {apiGroups: [discovery.k8s.io], resources: [endpointslices/restricted], verbs: [create]}
{{- /* None of these is watched. Pods and claims are read before a scale-down, Events while a wake is slow, and a ConfigMap for an app's own page. */}}
- {apiGroups: [""], resources: [events], verbs: [create, list]}
- {apiGroups: [""], resources: [pods], verbs: [list]}
- {apiGroups: [""], resources: [configmaps, persistentvolumeclaims], verbs: [get]}
{{- /* In a Role, this grants the reading of the Role's own Namespace. */}}
- {apiGroups: [""], resources: [namespaces], verbs: {{ ternary "[list, watch]" "[get]" (empty .Values.watchNamespaces) }}}
{{- $kinds := include "wakegate.kinds" . | fromJson }}
{{- $yields := eq (include "wakegate.yieldsReplicas" .) "true" }}
{{- range concat $kinds.scaled $kinds.suspended }}
- {apiGroups: [{{ .group }}], resources: [{{ .plural }}], verbs: {{ if or .suspend (and $yields .isPatched) }}[get, list, watch, patch]{{ else }}[list, watch]{{ end }}}
{{- end }}
{{- include "wakegate.rules.scale" . }}
{{- if eq (include "wakegate.patchesPods" .) "true" }}
- {apiGroups: [""], resources: [pods], verbs: [patch]}
{{- end }}
{{- if eq (include "wakegate.hasStandby" .) "true" }}
{{- /* Only the pods that are in standby are watched. */}}
- {apiGroups: [""], resources: [pods], verbs: [watch]}
- {apiGroups: [""], resources: [pods/resize], verbs: [patch]}
- {apiGroups: [autoscaling.k8s.io], resources: [verticalpodautoscalers], verbs: [list]}
- {apiGroups: [policy], resources: [poddisruptionbudgets], verbs: [list, watch]}
{{- end }}
{{- if eq (include "wakegate.suspends" .) "true" }}
- {apiGroups: [postgresql.cnpg.io], resources: [backups, scheduledbackups], verbs: [list]}
{{- end }}
- {apiGroups: [autoscaling], resources: [horizontalpodautoscalers], verbs: [list, watch]}
- {apiGroups: [keda.sh], resources: [scaledobjects], verbs: [list, watch]}
- {apiGroups: [networking.k8s.io], resources: [ingresses], verbs: [get, list, watch, patch]}
- {apiGroups: [networking.k8s.io], resources: [networkpolicies], verbs: [list, watch]}
{{- if not .Values.watchNamespaces }}
- {apiGroups: [networking.k8s.io], resources: [ingressclasses], verbs: [list, watch]}
- {apiGroups: [""], resources: [nodes], verbs: [list, watch]}
{{- end }}
- {apiGroups: [gateway.networking.k8s.io], resources: [httproutes, grpcroutes], verbs: [get, list, watch, patch]}
- {apiGroups: [gateway.networking.k8s.io], resources: [referencegrants, backendtlspolicies], verbs: [list, watch]}
- {apiGroups: [networking.istio.io], resources: [virtualservices], verbs: [get, list, watch, patch]}
- {apiGroups: [networking.istio.io], resources: [destinationrules], verbs: [list, watch]}
- {apiGroups: [security.istio.io], resources: [authorizationpolicies, requestauthentications], verbs: [list, watch]}
- {apiGroups: [gateway.networking.x-k8s.io], resources: [xbackendtrafficpolicies], verbs: [list, watch]}
- {apiGroups: [networking.gke.io], resources: [gcpbackendpolicies, healthcheckpolicies], verbs: [list, watch]}
- {apiGroups: [gateway.k8s.aws], resources: [targetgroupconfigurations], verbs: [list, watch]}
- {apiGroups: [traefik.io], resources: [ingressroutes], verbs: [list, watch]}
- {apiGroups: [linkerd.io], resources: [serviceprofiles], verbs: [list, watch]}
- {apiGroups: [gateway.nginx.org], resources: [upstreamsettingspolicies], verbs: [list, watch]}
- {apiGroups: [k8s.nginx.org], resources: [virtualservers, virtualserverroutes, transportservers], verbs: [list, watch]}
- {apiGroups: [gateway.kgateway.dev], resources: [backendconfigpolicies], verbs: [list, watch]}
{{- end }}

{{- define "wakegate.rules.controller.own" -}}
- {apiGroups: [""], resources: [configmaps], verbs: [get, list, watch, create, update, patch, delete]}
- {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}
- {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
- {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [wakegate-controller], verbs: [get, update, patch]}
- {apiGroups: [apps], resources: [deployments], resourceNames: [wakegate-controller], verbs: [get]}
- {apiGroups: [networking.k8s.io], resources: [networkpolicies], verbs: [list, watch{{ if .Values.networkPolicy.enabled }}, create, patch, delete{{ end }}]}
{{- if eq (include "wakegate.rebalances" .) "true" }}
- {apiGroups: [""], resources: [pods/eviction], verbs: [create]}
{{- end }}
{{- end }}

{{/* A role and its binding. Takes the root context, the component, the rules' name, and a namespace or "" for all. */}}
{{- define "wakegate.grant" }}
{{- $root := index . 0 }}
{{- $component := index . 1 }}
{{- $rules := index . 2 }}
{{- $namespace := index . 3 }}
{{- $kind := ternary "ClusterRole" "Role" (empty $namespace) }}
{{- $name := printf "wakegate-%s-%s" $component $rules }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ $name }}
  {{- include "wakegate.commonLabels" $root }}
  {{- with $namespace }}
  namespace: {{ quote . }}
  {{- end }}
rules:
  {{- include (printf "wakegate.rules.%s.%s" $component $rules) $root | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ $name }}
  {{- include "wakegate.commonLabels" $root }}
  {{- with $namespace }}
  namespace: {{ quote . }}
  {{- end }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ $name }}}
subjects:
  - {kind: ServiceAccount, name: wakegate-{{ $component }}, namespace: {{ $root.Release.Namespace }}}
{{- end }}
