{{- $mayPatch := or (eq (include "wakegate.yieldsReplicas" .) "true") (eq (include "wakegate.patchesPods" .) "true") }}
{{- /* Several installs can share a cluster, if each has its own namespaces. */}}
{{- $suffix := empty .Values.watchNamespaces | ternary "" (print "-" .Release.Namespace) }}
{{- $kinds := include "wakegate.kinds" . | fromJson }}
{{- if eq (include "wakegate.hasAdmissionPolicies" .) "true" }}
# RBAC cannot limit a value, so this refuses the proxies every write to /scale but a wake.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: wakegate-proxy-guard{{ $suffix }}
  {{- include "wakegate.commonLabels" . }}
spec:
  matchConstraints:
    resourceRules:
      {{- range $kinds.scaled }}
      - {apiGroups: [{{ .group }}], apiVersions: ["*"], operations: [UPDATE], resources: [{{ .plural }}/scale]}
      {{- end }}
  matchConditions:
    - name: by-a-proxy
      expression: request.userInfo.username == 'system:serviceaccount:{{ .Release.Namespace }}:wakegate-proxy'
  validations:
    - expression: oldObject.?spec.?replicas.orValue(0) == 0 && object.?spec.?replicas.orValue(0) > 0
      message: A Wakegate proxy may only raise a replica count from 0
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: wakegate-proxy-guard{{ $suffix }}
  {{- include "wakegate.commonLabels" . }}
spec:
  policyName: wakegate-proxy-guard{{ $suffix }}
  validationActions: [Deny]
{{- if $mayPatch }}
---
# RBAC cannot grant a patch of one field, so this refuses the controller every other change to a workload or a pod.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: wakegate-workload-guard{{ $suffix }}
  {{- include "wakegate.commonLabels" . }}
spec:
  matchConstraints:
    resourceRules:
      {{- range $kinds.scaled }}
      - {apiGroups: [{{ .group }}], apiVersions: ["*"], operations: [UPDATE], resources: [{{ .plural }}]}
      {{- end }}
      - {apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods, pods/resize]}
  matchConditions:
    - name: by-the-controller
      expression: request.userInfo.username == 'system:serviceaccount:{{ .Release.Namespace }}:wakegate-controller'
  validations:
    - expression: >-
        (request.?subResource.orValue('') == 'resize' || object.spec == oldObject.spec ||
          (request.kind.kind != 'Pod' && object.spec.?replicas.orValue(1) == 0 && [object, oldObject].all(one,
            one.spec.all(key, key == 'replicas' || object.spec[?key] == oldObject.spec[?key])))) &&
        [object, oldObject].all(one, one.metadata.?labels.orValue({}).all(key,
          (request.kind.kind == 'Pod' && key == 'wakegate.dev/standby') ||
          object.metadata.?labels[key] == oldObject.metadata.?labels[key])) &&
        [object, oldObject].all(one, one.metadata.?annotations.orValue({}).all(key,
          (request.kind.kind == 'Pod' && key in
            ['controller.kubernetes.io/pod-deletion-cost', 'wakegate.dev/probe-asked', 'wakegate.dev/original-requests']) ||
          object.metadata.?annotations[key] == oldObject.metadata.?annotations[key])) &&
        object.metadata.?ownerReferences == oldObject.metadata.?ownerReferences &&
        object.metadata.?finalizers == oldObject.metadata.?finalizers
      message: Wakegate may change only the managedFields of a workload or set its replicas to 0, and the deletion cost and its own label and annotations on a pod
    - expression: >-
        request.?subResource.orValue('') != 'resize' ||
        (object.spec.?resources == oldObject.spec.?resources &&
        (object.spec.containers + object.spec.?initContainers.orValue([])).all(now,
          (oldObject.spec.containers + oldObject.spec.?initContainers.orValue([])).all(before, before.name != now.name ||
            (before.?resources.?limits == now.?resources.?limits && before.?resizePolicy == now.?resizePolicy))))
      message: Wakegate may resize only the requests of a pod's containers
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: wakegate-workload-guard{{ $suffix }}
  {{- include "wakegate.commonLabels" . }}
spec:
  policyName: wakegate-workload-guard{{ $suffix }}
  validationActions: [Deny]
{{- end }}
{{- if eq (include "wakegate.suspends" .) "true" }}
---
# The same for a kind that sleeps by a field: Wakegate may only suspend it, and resume what it has suspended.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: wakegate-suspend-guard{{ $suffix }}
  {{- include "wakegate.commonLabels" . }}
spec:
  matchConstraints:
    resourceRules:
      {{- range $kinds.suspended }}
      - {apiGroups: [{{ .group }}], apiVersions: ["*"], operations: [UPDATE], resources: [{{ .plural }}]}
      {{- end }}
  matchConditions:
    - name: by-wakegate
      expression: >-
        ['controller', 'proxy'].exists(one, request.userInfo.username == 'system:serviceaccount:{{ .Release.Namespace }}:wakegate-' + one)
  variables:
    - name: resource
      expression: request.resource.resource + '.' + request.resource.group
    - name: isSuspended
      expression: >-
        [oldObject, object].map(one,
        {{- range $kinds.suspended }}
          {{ include "wakegate.cel.is" . }} ? {{ include "wakegate.cel.at" (list "one" .steps) }}.optMap(value, value == {{ toJson .suspend.asleep }}).orValue(false) :
        {{- end }}
          false)
    # Where the owner chooses the number, the mark has it.
    - name: isAwake
      expression: >-
        {{- range $kinds.suspended }}
        {{ include "wakegate.cel.is" . }} ? {{ include "wakegate.cel.at" (list "object" .steps) }}.optMap(value,
        {{- if hasKey .suspend "awake" }} value == {{ toJson .suspend.awake }}
        {{- else }} oldObject.metadata.?annotations['wakegate.dev/suspended'].orValue('') == '{"version":1,"was":' + string(dyn(value)) + '}'
        {{- end }}).orValue(false) :
        {{- end }}
        false
    - name: annotation
      expression: >-
        {{- range $kinds.suspended }}
        {{- if eq (first .steps) "metadata" }}
        {{ include "wakegate.cel.is" . }} ? '{{ last .steps }}' :
        {{- end }}
        {{- end }}
        ''
    - name: isMarked
      expression: "[oldObject, object].map(one, one.metadata.?annotations['wakegate.dev/suspended'].hasValue())"
  validations:
    - expression: >-
        {{- range $kinds.suspended }}
        (!({{ include "wakegate.cel.is" . }}) || {{ include "wakegate.cel.specKept" .steps }}) &&
        {{- end }}
        object.?status == oldObject.?status &&
        [object, oldObject].all(one, one.metadata.?annotations.orValue({}).all(key,
          key in ['wakegate.dev/suspended', variables.annotation] ||
          object.metadata.?annotations[key] == oldObject.metadata.?annotations[key])) &&
        object.metadata.?labels == oldObject.metadata.?labels &&
        object.metadata.?ownerReferences == oldObject.metadata.?ownerReferences &&
        object.metadata.?finalizers == oldObject.metadata.?finalizers
      message: Wakegate may only suspend or resume this object
    - expression: "!variables.isSuspended[0] || variables.isMarked[0] || (variables.isSuspended[1] && !variables.isMarked[1])"
      message: Wakegate may not resume what its owner has suspended
    - expression: "!request.userInfo.username.endsWith('-proxy') || (variables.isMarked[0] && variables.isSuspended[0] && variables.isAwake)"
      message: A Wakegate proxy may only resume what Wakegate has suspended
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: wakegate-suspend-guard{{ $suffix }}
  {{- include "wakegate.commonLabels" . }}
spec:
  policyName: wakegate-suspend-guard{{ $suffix }}
  validationActions: [Deny]
{{- end }}
{{- end }}
