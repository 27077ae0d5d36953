{{- $proxy := deepCopy .Values.proxy }}
{{- /* Helm merges the default limit into the user's resources, whose request may be higher. */}}
{{- $request := (($proxy.resources).requests).memory }}
{{- $limit := (($proxy.resources).limits).memory }}
{{- if and $request $limit (gt (include "wakegate.bytes" $request | float64) (include "wakegate.bytes" $limit | float64)) }}
{{- $_ := set $proxy.resources.limits "memory" $request }}
{{- end }}
{{- $drain := sub (int $proxy.terminationGracePeriodSeconds) (add (int $proxy.shutdownDelaySeconds) 5) }}
{{- if lt $drain 1 }}
{{- fail "proxy.terminationGracePeriodSeconds must be more than 5 s above proxy.shutdownDelaySeconds" }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "wakegate.metadata" (list . "wakegate-proxy" "proxy") | nindent 2 }}
spec:
  {{- if not $proxy.autoscaling.enabled }}
  replicas: {{ $proxy.replicas }}
  {{- end }}
  # A new proxy gets traffic once a controller has polled it, so the old one waits a moment longer.
  minReadySeconds: {{ include "wakegate.minReadySeconds" . }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      {{- include "wakegate.selector" "proxy" | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "wakegate.labels" (list . "proxy" $proxy.podLabels) | trim | nindent 8 }}
        {{- if .Values.networkPolicy.enabled }}
        wakegate.dev/guarded: "true"
        {{- end }}
      {{- with $proxy.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      serviceAccountName: wakegate-proxy
      terminationGracePeriodSeconds: {{ $proxy.terminationGracePeriodSeconds }}
      {{- include "wakegate.replica" (list . "proxy" $proxy) | nindent 6 }}
      containers:
        - name: proxy
          args:
            - proxy
            - --shutdown-delay={{ $proxy.shutdownDelaySeconds }}s
            - --drain-timeout={{ $drain }}s
            - --access-log={{ $proxy.accessLog }}
            {{- if eq (toString $proxy.showClientAddresses) "false" }}
            - --show-client-addresses=false
            {{- end }}
            {{- with $proxy.memoryBudget }}
            - --memory-budget={{ . }}
            {{- end }}
            {{- if .Values.networkPolicy.enabled }}
            - --await-network-policy=true
            {{- end }}
            {{- with $proxy.trustedProxies }}
            - {{ printf "--trusted-proxies=%s" (join "," .) | quote }}
            {{- end }}
            {{- with .Values.secretNamespaces }}
            - --secret-namespaces={{ join "," . }}
            {{- end }}
            {{- range $proxy.extraArgs }}
            - {{ quote . }}
            {{- end }}
          ports:
            - {name: http, containerPort: 8080}
            - {name: https, containerPort: 8443}
            - {name: admin, containerPort: 9090}
          {{- include "wakegate.probes" . | nindent 10 }}
          {{- include "wakegate.container" (list . $proxy) | nindent 10 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "wakegate.metadata" (list . "wakegate-proxy" "proxy") | nindent 2 }}
  {{- with $proxy.service.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  type: {{ $proxy.service.type }}
  selector:
    {{- include "wakegate.selector" "proxy" | nindent 4 }}
  ports:
    - {name: http, port: 8080, targetPort: http}
    - {name: https, port: 8443, targetPort: https}
---
# The controllers find the proxies in this Service's EndpointSlices.
apiVersion: v1
kind: Service
metadata:
  {{- include "wakegate.metadata" (list . "wakegate-proxy-admin" "proxy") | nindent 2 }}
spec:
  clusterIP: None
  ipFamilyPolicy: PreferDualStack
  selector:
    {{- include "wakegate.selector" "proxy" | nindent 4 }}
  ports:
    - {name: admin, port: 9090, targetPort: admin}
{{- with $proxy.autoscaling }}
{{- if .enabled }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "wakegate.metadata" (list $ "wakegate-proxy" "proxy") | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: wakegate-proxy}
  minReplicas: {{ .minReplicas }}
  maxReplicas: {{ .maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ .targetCPUUtilizationPercentage }}}
{{- end }}
{{- end }}
