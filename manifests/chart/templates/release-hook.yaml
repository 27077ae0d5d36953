{{- if .Values.releaseHook.enabled }}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "wakegate.metadata" (list . "wakegate-release" "release") | nindent 2 }}
  annotations:
    helm.sh/hook: pre-delete
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 2
  template:
    metadata:
      labels:
        {{- include "wakegate.labels" (list . "release" .Values.controller.podLabels) | trim | nindent 8 }}
    spec:
      serviceAccountName: wakegate-controller
      restartPolicy: Never
      {{- include "wakegate.pod" (list . .Values.controller) | nindent 6 }}
      containers:
        - name: release
          args:
            - release
            - --settle={{ .Values.controller.settle | default "5s" }}
            - --yield-replicas={{ include "wakegate.yieldsReplicas" . }}
            - --suspend={{ include "wakegate.suspends" . }}
            - {{ include "wakegate.workloadKindsFlag" . }}
            {{- if .Values.releaseHook.keepFrontServices }}
            - --keep-front-services
            {{- end }}
          {{- include "wakegate.container" (list . .Values.controller) | nindent 10 }}
{{- end }}
