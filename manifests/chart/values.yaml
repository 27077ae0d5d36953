# `npm run docs` makes docs/reference/chart-values.md from the comment above each value.

image:
  # No image is published yet, so build one from the Dockerfile and name it here.
  repository: wakegate
  # Leave it empty to use the chart's appVersion.
  tag: ""
  # A digest, as in `sha256:0123...`. It is used instead of the tag.
  digest: ""
  # The pull policy of every container.
  pullPolicy: IfNotPresent
  # Pull secrets, as in `[{name: registry}]`.
  pullSecrets: []

# Labels for every object of the chart, and for its pods.
commonLabels: {}

# The namespaces in which to look for apps; empty means all. With a list, Wakegate gets Roles there and no ClusterRole.
watchNamespaces: []

# Annotations for Namespaces, as in `[{names: [pr-*], settings: {enabled: true}}]`. An entry matches by `names`, by a label
# `selector`, or by both. A later entry wins over an earlier one, and a Namespace's own annotations win over all.
namespaceDefaults: []

# Further kinds that can sleep, as docs/how-to/operators.md describes. `sandbox` and `zalando` are off until you set their `enabled`.
workloadKinds:
  sandbox:
    enabled: false
    apiVersion: agents.x-k8s.io/v1beta1
    kind: Sandbox
    plural: sandboxes
    suspend: {field: spec.operatingMode, asleep: Suspended, awake: Running}
    pods: {selector: status.selector, template: spec.podTemplate}
  zalando:
    enabled: false
    apiVersion: acid.zalan.do/v1
    kind: postgresql
    plural: postgresqls
    suspend: {field: spec.numberOfInstances, asleep: 0}
    pods: {labels: {application: spilo, cluster-name: $(NAME)}}
    ready: {field: status.PostgresClusterStatus, value: Running}
    dataStore: true

# The namespaces in which the proxies may read every Secret, for `tls-secret-name`.
secretNamespaces: []

# The lowest level that is logged.
logLevel: info

admin:
  # A Secret in Wakegate's namespace, with 16 or more characters under the key `token`. The admin ports then require it.
  tokenSecret: ""
  # Further host names that the proxies' admin ports accept.
  hosts: []

admissionPolicy:
  # From Kubernetes 1.30, ValidatingAdmissionPolicies limit the proxies to waking, and the controller to scaling. They are
  # cluster-scoped, also with `watchNamespaces`. Turn them off only if you are not allowed to create them.
  enabled: true

# Wakes every app, restores its routes, and takes on no new app. Sync this before a GitOps tool removes Wakegate.
detachAll: false

# Adds the Namespace object, for install.yaml. With Helm, pass `--create-namespace` instead.
createNamespace: false

proxy:
  # The number of proxies, unless `proxy.autoscaling` is on.
  replicas: 2
  # Logs a line for each request.
  accessLog: false
  # Names a client's address in the cause of a wake, and among the clients that keep an app awake. The access log is not affected.
  showClientAddresses: true
  # The addresses and ranges whose `X-Forwarded-*` and `Forwarded` headers are trusted; empty means all.
  trustedProxies: []
  # Further variables, as in a container. `OTEL_EXPORTER_OTLP_ENDPOINT` turns on traces.
  env: []
  # How long a new proxy must be ready before an old one is stopped. Use 90 behind a cloud load balancer.
  minReadySeconds: 3
  # As in `[{conditionType: example.com/registered}]`. A proxy gets apps' traffic only once all of them are true.
  readinessGates: []
  # How long a proxy keeps accepting connections after SIGTERM, while traffic moves away.
  shutdownDelaySeconds: 10
  # Open requests get what remains of this, less 5 s. The default outlasts the default `hold-timeout`.
  terminationGracePeriodSeconds: 150
  # What connections, held requests and unread responses may use, over all apps. At most three eighths of the memory limit apply.
  memoryBudget: 384Mi
  # The container's requests and limits. A memory request above the limit raises that.
  resources:
    requests: {cpu: 100m, memory: 192Mi}
    limits: {memory: 1Gi}
  # Annotations for the pods.
  podAnnotations: {}
  # Labels for the pods.
  podLabels: {}
  # As in a pod.
  nodeSelector: {}
  # As in a pod. Unless one covers `node.kubernetes.io/not-ready` or `unreachable`, the pods leave a lost node at once.
  tolerations: []
  # As in a pod. A `podAntiAffinity` replaces the default preference for different zones.
  affinity: {}
  # If empty, the pods spread over nodes and zones where possible. A constraint with no `labelSelector` gets the pods' own.
  topologySpreadConstraints: []
  # As in a pod.
  priorityClassName: ""
  # Merged over defaults that meet the `restricted` Pod Security level.
  podSecurityContext: {}
  # The same, for the container.
  securityContext: {}
  serviceAccount:
    # Annotations for the ServiceAccount.
    annotations: {}
  # Further flags, such as `--log-format=text`.
  extraArgs: []
  # Further volumes for the pod.
  extraVolumes: []
  # Further mounts for the container.
  extraVolumeMounts: []
  service:
    # The type of the Service `wakegate-proxy`, which serves the apps that set `hosts`.
    type: ClusterIP
    # Annotations for that Service.
    annotations: {}
  autoscaling:
    # Adds a HorizontalPodAutoscaler for the proxies.
    enabled: false
    # Its lowest replica count.
    minReplicas: 2
    # Its highest replica count.
    maxReplicas: 10
    # Its target.
    targetCPUUtilizationPercentage: 70

controller:
  # The number of controllers. One is the leader, and the others stand by.
  replicas: 2
  # How long no proxy may be healthy before traffic is routed around the proxies.
  bypassAfter: 5s
  # How long your ingress takes to follow a change of endpoints. Use 90s behind a cloud load balancer.
  settle: 5s
  # The namespaces whose VirtualServices, DestinationRules, ServiceProfiles and IngressRoutes may name any namespace's Services.
  routeNamespaces: [istio-system, istio-ingress]
  # The namespace of Argo CD's `argocd-cm`. Its rules let Wakegate tell a sync from a self-heal.
  argoCdNamespace: argocd
  # Gives up the ownership of a workload's `replicas` field after scaling, since Helm 4 would otherwise report a conflict.
  # Under Argo CD it also keeps that ownership during a sleep. This needs `patch` on workloads. An admission policy keeps that from changing anything else.
  yieldReplicas: true
  # Evicts a proxy or a controller when all of them share a node and another could take it. It is off with `watchNamespaces`.
  rebalance: true
  # Annotates pods so that scaling down removes the idlest, and long streams and sessions survive. This needs `patch` on pods.
  podDeletionCost: false
  # Annotates a starting pod while requests wait, so that the kubelet runs an `exec` readiness probe sooner. This needs `patch`
  # on pods, so `auto` turns it on only where the admission policies confine that.
  promptProbes: auto
  # Allows `sleep-by: shrink`. This needs `patch` and `watch` on pods, so `auto` turns it on only with the admission policies,
  # and from Kubernetes 1.33. Before you turn it off, remove that setting from every app, or their pods stay shrunk.
  standby: auto
  # Allows suspending CronJobs, CloudNativePG Clusters and the `workloadKinds` that have `suspend`. This needs `patch` on them, so `auto` turns it on only with
  # the admission policies. Before you turn it off, take them out of every sleep, or they stay suspended.
  suspend: auto
  # The container's requests and limits.
  resources:
    requests: {cpu: 50m, memory: 192Mi}
  # As for the proxy.
  podAnnotations: {}
  # As for the proxy.
  podLabels: {}
  # As for the proxy.
  nodeSelector: {}
  # As for the proxy.
  tolerations: []
  # As for the proxy.
  affinity: {}
  # As for the proxy.
  topologySpreadConstraints: []
  # As for the proxy.
  priorityClassName: ""
  # As for the proxy.
  podSecurityContext: {}
  # As for the proxy.
  securityContext: {}
  serviceAccount:
    # As for the proxy.
    annotations: {}
  # As for the proxy.
  extraArgs: []
  # As for the proxy.
  extraVolumes: []
  # As for the proxy.
  extraVolumeMounts: []
  # As for the proxy.
  env: []

externalMetrics:
  # Serves `external.metrics.k8s.io` for HPAs. A cluster can have one provider of that API, and KEDA is one.
  enabled: false
  # A TLS Secret of yours for `wakegate-external-metrics.NAMESPACE.svc`. Use it with Argo CD, where the chart's own
  # certificate is new at each sync.
  existingSecret: ""
  # The authority of that certificate, as PEM.
  caBundle: ""
  # Annotations for the APIService, such as one that has the authority injected.
  annotations: {}

prometheus:
  # The Prometheus to query for apps that set `traffic-source`.
  url: ""
  # A Secret in Wakegate's namespace, with a bearer token for Prometheus under the key `token`.
  tokenSecret: ""
  # The tenant in Mimir or Cortex, which is sent as `X-Scope-OrgID`.
  tenant: ""
  # How often Prometheus scrapes the ingress or the mesh.
  scrapeInterval: 30s
  # Labels that every series must have, such as `{cluster: eu-1}` in a store of several clusters.
  match: {}
  # Further traffic sources by name, or changes to a preset. docs/how-to/prometheus-source.md lists their fields.
  sources: {}

envoy:
  # The Envoys to scrape: URLs, or `NAMESPACE/SERVICE:PORT` for each pod behind a Service in a watched namespace.
  scrape: []
  # A Secret in Wakegate's namespace, with the key `token`. It turns on Envoy's metrics sink, on port 9091.
  sinkTokenSecret: ""

releaseHook:
  # Runs `wakegate detach` before `helm uninstall`, in a Job with the controller's pod settings.
  enabled: true
  # Keeps every front Service as an ordinary Service, for routes that Wakegate cannot see.
  keepFrontServices: false

serviceMonitor:
  # Adds a ServiceMonitor. It needs the Prometheus Operator.
  enabled: false
  # Labels by which your Prometheus selects it.
  labels: {}
  # How often to scrape.
  interval: 30s

prometheusRule:
  # Adds the alerts as a PrometheusRule. It needs the Prometheus Operator.
  enabled: false
  # Labels by which your Prometheus selects it.
  labels: {}

networkPolicy:
  # Closes the ports 9090 and 9091 to all but Wakegate's own pods and the peers in `adminFrom`. It also closes each app's ports
  # on the proxies to the clients that the app's own NetworkPolicies refuse.
  enabled: false
  # NetworkPolicy peers, such as Prometheus, KEDA and Envoy.
  adminFrom: []
