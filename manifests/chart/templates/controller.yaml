{{- $controller := .Values.controller }}
{{- $annotations := deepCopy ($controller.podAnnotations | default dict) }}
{{- $prometheus := .Values.prometheus | default dict }}
{{- $metricsSecret := .Values.externalMetrics.existingSecret | default "wakegate-external-metrics" }}
{{- if and .Values.externalMetrics.enabled (not .Values.externalMetrics.existingSecret) }}
{{- /* Where `lookup` finds nothing, as under Argo CD, each rendering has a new certificate, which needs new pods. */}}
{{- $_ := set $annotations "checksum/external-metrics" (include "wakegate.externalMetricsData" . | sha256sum) }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "wakegate.metadata" (list . "wakegate-controller" "controller") | nindent 2 }}
spec:
  replicas: {{ $controller.replicas }}
  selector:
    matchLabels:
      {{- include "wakegate.selector" "controller" | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "wakegate.labels" (list . "controller" $controller.podLabels) | trim | nindent 8 }}
      {{- with $annotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      serviceAccountName: wakegate-controller
      {{- include "wakegate.replica" (list . "controller" $controller) | nindent 6 }}
      containers:
        - name: controller
          args:
            - controller
            - --bypass-after={{ $controller.bypassAfter }}
            - --settle={{ $controller.settle | default "5s" }}
            - --proxy-min-ready={{ include "wakegate.minReadySeconds" . }}s
            {{- if kindIs "slice" $controller.routeNamespaces }}
            - --route-namespaces={{ join "," $controller.routeNamespaces }}
            {{- end }}
            {{- with .Values.namespaceDefaults }}
            - {{ printf "--namespace-defaults=%s" (toJson .) | quote }}
            {{- end }}
            {{- with $controller.argoCdNamespace }}
            - --argo-cd-namespace={{ . }}
            {{- end }}
            - --yield-replicas={{ include "wakegate.yieldsReplicas" . }}
            - --suspend={{ include "wakegate.suspends" . }}
            - {{ include "wakegate.workloadKindsFlag" . }}
            - --rebalance={{ include "wakegate.rebalances" . }}
            {{- if .Values.networkPolicy.enabled }}
            - --check-port-range=true
            {{- end }}
            {{- if $controller.podDeletionCost }}
            - --pod-deletion-cost=true
            {{- end }}
            {{- if eq (include "wakegate.promptsProbes" .) "true" }}
            - --prompt-probes=true
            {{- end }}
            {{- if eq (include "wakegate.hasStandby" .) "true" }}
            - --standby=true
            {{- end }}
            - --scaler-listen=:9091
            {{- with .Values.envoy.scrape }}
            - {{ printf "--envoy-scrape=%s" (join "," .) | quote }}
            {{- end }}
            {{- if .Values.externalMetrics.enabled }}
            - --external-metrics-listen=:6443
            {{- end }}
            {{- range $controller.extraArgs }}
            - {{ quote . }}
            {{- end }}
          ports:
            - {name: scaler, containerPort: 9091}
            - {name: admin, containerPort: 9090}
          {{- include "wakegate.probes" . | nindent 10 }}
          {{- include "wakegate.container" (list . $controller) | nindent 10 }}
            {{- if $prometheus.url }}
            - {name: WAKEGATE_PROMETHEUS_URL, value: {{ quote $prometheus.url }}}
            - {name: WAKEGATE_PROMETHEUS_SCRAPE_INTERVAL, value: {{ $prometheus.scrapeInterval | default "30s" | quote }}}
            - {name: WAKEGATE_PROMETHEUS_MATCH, value: {{ $prometheus.match | default dict | toJson | quote }}}
            - {name: WAKEGATE_TRAFFIC_SOURCES, value: {{ $prometheus.sources | default dict | toJson | quote }}}
            {{- end }}
            {{- with $prometheus.tenant }}
            - {name: WAKEGATE_PROMETHEUS_TENANT, value: {{ quote . }}}
            {{- end }}
            {{- with $prometheus.tokenSecret }}
            - {name: WAKEGATE_PROMETHEUS_TOKEN, valueFrom: {secretKeyRef: {name: {{ quote . }}, key: token}}}
            {{- end }}
            {{- with .Values.envoy.sinkTokenSecret }}
            - {name: WAKEGATE_ENVOY_SINK_TOKEN, valueFrom: {secretKeyRef: {name: {{ quote . }}, key: token}}}
            {{- end }}
            {{- if .Values.externalMetrics.enabled }}
            - {name: WAKEGATE_EXTERNAL_METRICS_CERT, valueFrom: {secretKeyRef: {name: {{ quote $metricsSecret }}, key: tls.crt}}}
            - {name: WAKEGATE_EXTERNAL_METRICS_KEY, valueFrom: {secretKeyRef: {name: {{ quote $metricsSecret }}, key: tls.key}}}
            {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "wakegate.metadata" (list . "wakegate-controller" "controller") | nindent 2 }}
spec:
  selector:
    {{- include "wakegate.selector" "controller" | nindent 4 }}
  ports:
    - {name: admin, port: 9090, targetPort: admin}
    - {name: grpc-scaler, port: 9091, targetPort: scaler}
