{{- $isCurrent := semverCompare ">=1.30.0-0" .Capabilities.KubeVersion.Version }}
{{- if and (eq (include "wakegate.yieldsReplicas" .) "true") (not .Values.watchNamespaces) $isCurrent }}
# RBAC cannot grant a patch of managedFields alone, so this refuses the controller every other change to a workload.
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
  matchConditions:
    - name: by-the-controller
      expression: request.userInfo.username == 'system:serviceaccount:{{ .Release.Namespace }}:wakegate-controller'
  validations:
    - expression: >-
        object.spec == oldObject.spec &&
        object.metadata.?labels == oldObject.metadata.?labels &&
        object.metadata.?annotations == oldObject.metadata.?annotations &&
        object.metadata.?ownerReferences == oldObject.metadata.?ownerReferences &&
        object.metadata.?finalizers == oldObject.metadata.?finalizers
      message: Wakegate may change only the managedFields of a workload
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: wakegate-workload-guard
spec:
  policyName: wakegate-workload-guard
  validationActions: [Deny]
{{- end }}
