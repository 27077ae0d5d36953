{{- $isCurrent := semverCompare ">=1.30.0-0" .Capabilities.KubeVersion.Version }}
{{- $mayPatch := or (eq (include "wakegate.yieldsReplicas" .) "true") .Values.controller.podDeletionCost }}
{{- if and $mayPatch (not .Values.watchNamespaces) $isCurrent }}
# RBAC cannot grant a patch of one field, so this refuses the controller every other change to a workload or a pod.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: wakegate-workload-guard
spec:
  matchConstraints:
    resourceRules:
      - apiGroups: [apps, argoproj.io]
        apiVersions: ["*"]
        operations: [UPDATE]
        resources: [deployments, statefulsets, rollouts]
      - apiGroups: [""]
        apiVersions: [v1]
        operations: [UPDATE]
        resources: [pods]
  matchConditions:
    - name: by-the-controller
      expression: request.userInfo.username == 'system:serviceaccount:{{ .Release.Namespace }}:wakegate-controller'
  validations:
    - expression: >-
        object.spec == oldObject.spec &&
        object.metadata.?labels == oldObject.metadata.?labels &&
        [object, oldObject].all(one, one.metadata.?annotations.orValue({}).all(key,
          key == 'controller.kubernetes.io/pod-deletion-cost' ||
          object.metadata.?annotations[key] == oldObject.metadata.?annotations[key])) &&
        object.metadata.?ownerReferences == oldObject.metadata.?ownerReferences &&
        object.metadata.?finalizers == oldObject.metadata.?finalizers
      message: Wakegate may change only the managedFields of a workload, and the deletion cost of a pod
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: wakegate-workload-guard
spec:
  policyName: wakegate-workload-guard
  validationActions: [Deny]
{{- end }}
