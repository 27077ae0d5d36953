# Rendered from manifests/chart by `npm run manifests`.
---
apiVersion: v1
kind: Namespace
metadata:
  name: wakegate
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: wakegate-proxy
  namespace: wakegate
  labels:
    app.kubernetes.io/component: "proxy"
    app.kubernetes.io/name: "wakegate"
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: wakegate
      app.kubernetes.io/component: proxy
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: wakegate-controller
  namespace: wakegate
  labels:
    app.kubernetes.io/component: "controller"
    app.kubernetes.io/name: "wakegate"
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: wakegate
      app.kubernetes.io/component: controller
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: wakegate-proxy
  namespace: wakegate
  labels:
    app.kubernetes.io/component: "proxy"
    app.kubernetes.io/name: "wakegate"
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: wakegate-controller
  namespace: wakegate
  labels:
    app.kubernetes.io/component: "controller"
    app.kubernetes.io/name: "wakegate"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: wakegate-proxy-apps
rules:
  - {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}
  - {apiGroups: [apps], resources: [deployments/scale], verbs: [get, update]}
  - {apiGroups: [apps], resources: [statefulsets/scale], verbs: [get, update]}
  - {apiGroups: [argoproj.io], resources: [rollouts/scale], verbs: [get, update]}
  - {apiGroups: [postgresql.cnpg.io], resources: [clusters], verbs: [get, patch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: wakegate-controller-apps
rules:
  - {apiGroups: [""], resources: [services], verbs: [get, list, watch, create, patch, delete]}
  - {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch, create, patch, delete]}
  - {apiGroups: [discovery.k8s.io], resources: [endpointslices/restricted], verbs: [create]}
  - {apiGroups: [""], resources: [events], verbs: [create, list]}
  - {apiGroups: [""], resources: [pods], verbs: [list]}
  - {apiGroups: [""], resources: [configmaps, persistentvolumeclaims], verbs: [get]}
  - {apiGroups: [""], resources: [namespaces], verbs: [list, watch]}
  - {apiGroups: [apps], resources: [deployments], verbs: [get, list, watch, patch]}
  - {apiGroups: [apps], resources: [statefulsets], verbs: [get, list, watch, patch]}
  - {apiGroups: [argoproj.io], resources: [rollouts], verbs: [get, list, watch, patch]}
  - {apiGroups: [batch], resources: [cronjobs], verbs: [get, list, watch, patch]}
  - {apiGroups: [postgresql.cnpg.io], resources: [clusters], verbs: [get, list, watch, patch]}
  - {apiGroups: [apps], resources: [deployments/scale], verbs: [get, update]}
  - {apiGroups: [apps], resources: [statefulsets/scale], verbs: [get, update]}
  - {apiGroups: [argoproj.io], resources: [rollouts/scale], verbs: [get, update]}
  - {apiGroups: [""], resources: [pods], verbs: [patch]}
  - {apiGroups: [""], resources: [pods], verbs: [watch]}
  - {apiGroups: [""], resources: [pods/resize], verbs: [patch]}
  - {apiGroups: [autoscaling.k8s.io], resources: [verticalpodautoscalers], verbs: [list]}
  - {apiGroups: [policy], resources: [poddisruptionbudgets], verbs: [list, watch]}
  - {apiGroups: [postgresql.cnpg.io], resources: [backups, scheduledbackups], verbs: [list]}
  - {apiGroups: [autoscaling], resources: [horizontalpodautoscalers], verbs: [list, watch]}
  - {apiGroups: [keda.sh], resources: [scaledobjects], verbs: [list, watch]}
  - {apiGroups: [networking.k8s.io], resources: [ingresses], verbs: [get, list, watch, patch]}
  - {apiGroups: [networking.k8s.io], resources: [networkpolicies], verbs: [list, watch]}
  - {apiGroups: [networking.k8s.io], resources: [ingressclasses], verbs: [list, watch]}
  - {apiGroups: [""], resources: [nodes], verbs: [list, watch]}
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
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: wakegate-proxy-apps
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: wakegate-proxy-apps}
subjects:
  - {kind: ServiceAccount, name: wakegate-proxy, namespace: wakegate}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: wakegate-controller-apps
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: wakegate-controller-apps}
subjects:
  - {kind: ServiceAccount, name: wakegate-controller, namespace: wakegate}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: wakegate-proxy-own
  namespace: "wakegate"
rules:
  - {apiGroups: [""], resources: [configmaps], verbs: [list, watch]}
  - {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: wakegate-controller-own
  namespace: "wakegate"
rules:
  - {apiGroups: [""], resources: [configmaps], verbs: [get, list, watch, create, update, patch, delete]}
  - {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}
  - {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
  - {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [wakegate-controller], verbs: [get, update, patch]}
  - {apiGroups: [apps], resources: [deployments], resourceNames: [wakegate-controller], verbs: [get]}
  - {apiGroups: [networking.k8s.io], resources: [networkpolicies], verbs: [list, watch]}
  - {apiGroups: [""], resources: [pods/eviction], verbs: [create]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: wakegate-proxy-own
  namespace: "wakegate"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: wakegate-proxy-own}
subjects:
  - {kind: ServiceAccount, name: wakegate-proxy, namespace: wakegate}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: wakegate-controller-own
  namespace: "wakegate"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: wakegate-controller-own}
subjects:
  - {kind: ServiceAccount, name: wakegate-controller, namespace: wakegate}
---
apiVersion: v1
kind: Service
metadata:
  name: wakegate-controller
  namespace: wakegate
  labels:
    app.kubernetes.io/component: "controller"
    app.kubernetes.io/name: "wakegate"
spec:
  selector:
    app.kubernetes.io/name: wakegate
    app.kubernetes.io/component: controller
  ports:
    - {name: admin, port: 9090, targetPort: admin}
    - {name: grpc-scaler, port: 9091, targetPort: scaler}
---
apiVersion: v1
kind: Service
metadata:
  name: wakegate-proxy
  namespace: wakegate
  labels:
    app.kubernetes.io/component: "proxy"
    app.kubernetes.io/name: "wakegate"
spec:
  type: ClusterIP
  selector:
    app.kubernetes.io/name: wakegate
    app.kubernetes.io/component: proxy
  ports:
    - {name: http, port: 8080, targetPort: http}
    - {name: https, port: 8443, targetPort: https}
---
# The controllers find the proxies in this Service's EndpointSlices.
apiVersion: v1
kind: Service
metadata:
  name: wakegate-proxy-admin
  namespace: wakegate
  labels:
    app.kubernetes.io/component: "proxy"
    app.kubernetes.io/name: "wakegate"
spec:
  clusterIP: None
  ipFamilyPolicy: PreferDualStack
  selector:
    app.kubernetes.io/name: wakegate
    app.kubernetes.io/component: proxy
  ports:
    - {name: admin, port: 9090, targetPort: admin}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: wakegate-controller
  namespace: wakegate
  labels:
    app.kubernetes.io/component: "controller"
    app.kubernetes.io/name: "wakegate"
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: wakegate
      app.kubernetes.io/component: controller
  template:
    metadata:
      labels:
        app.kubernetes.io/component: "controller"
        app.kubernetes.io/name: "wakegate"
    spec:
      serviceAccountName: wakegate-controller
      enableServiceLinks: false
      securityContext: {"runAsNonRoot":true,"seccompProfile":{"type":"RuntimeDefault"}}
      tolerations: [{"effect":"NoExecute","key":"node.kubernetes.io/not-ready","operator":"Exists","tolerationSeconds":0},{"effect":"NoExecute","key":"node.kubernetes.io/unreachable","operator":"Exists","tolerationSeconds":0}]
      affinity: {"podAntiAffinity":{"preferredDuringSchedulingIgnoredDuringExecution":[{"podAffinityTerm":{"labelSelector":{"matchLabels":{"app.kubernetes.io/component":"controller","app.kubernetes.io/name":"wakegate"}},"topologyKey":"topology.kubernetes.io/zone"},"weight":100}]}}
      topologySpreadConstraints:
        - {"labelSelector":{"matchLabels":{"app.kubernetes.io/component":"controller","app.kubernetes.io/name":"wakegate"}},"matchLabelKeys":["pod-template-hash"],"maxSkew":1,"topologyKey":"kubernetes.io/hostname","whenUnsatisfiable":"ScheduleAnyway"}
      containers:
        - name: controller
          args:
            - controller
            - --bypass-after=5s
            - --settle=5s
            - --proxy-min-ready=3s
            - --route-namespaces=istio-system,istio-ingress
            - --argo-cd-namespace=argocd
            - --yield-replicas=true
            - --suspend=true
            - "--workload-kinds={}"
            - --rebalance=true
            - --prompt-probes=true
            - --standby=true
            - --scaler-listen=:9091
          ports:
            - {name: scaler, containerPort: 9091}
            - {name: admin, containerPort: 9090}
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            initialDelaySeconds: 10
            periodSeconds: 10
            timeoutSeconds: 5
          image: "wakegate:0.4.0"
          imagePullPolicy: IfNotPresent
          resources: {"requests":{"cpu":"50m","memory":"192Mi"}}
          securityContext: {"allowPrivilegeEscalation":false,"capabilities":{"drop":["ALL"]},"readOnlyRootFilesystem":true}
          env:
            - {name: WAKEGATE_LOG_LEVEL, value: "info"}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: wakegate-proxy
  namespace: wakegate
  labels:
    app.kubernetes.io/component: "proxy"
    app.kubernetes.io/name: "wakegate"
spec:
  replicas: 2
  # A new proxy gets traffic once a controller has polled it, so the old one waits a moment longer.
  minReadySeconds: 3
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      app.kubernetes.io/name: wakegate
      app.kubernetes.io/component: proxy
  template:
    metadata:
      labels:
        app.kubernetes.io/component: "proxy"
        app.kubernetes.io/name: "wakegate"
    spec:
      serviceAccountName: wakegate-proxy
      terminationGracePeriodSeconds: 150
      enableServiceLinks: false
      securityContext: {"runAsNonRoot":true,"seccompProfile":{"type":"RuntimeDefault"}}
      tolerations: [{"effect":"NoExecute","key":"node.kubernetes.io/not-ready","operator":"Exists","tolerationSeconds":0},{"effect":"NoExecute","key":"node.kubernetes.io/unreachable","operator":"Exists","tolerationSeconds":0}]
      affinity: {"podAntiAffinity":{"preferredDuringSchedulingIgnoredDuringExecution":[{"podAffinityTerm":{"labelSelector":{"matchLabels":{"app.kubernetes.io/component":"proxy","app.kubernetes.io/name":"wakegate"}},"topologyKey":"topology.kubernetes.io/zone"},"weight":100}]}}
      topologySpreadConstraints:
        - {"labelSelector":{"matchLabels":{"app.kubernetes.io/component":"proxy","app.kubernetes.io/name":"wakegate"}},"matchLabelKeys":["pod-template-hash"],"maxSkew":1,"topologyKey":"kubernetes.io/hostname","whenUnsatisfiable":"ScheduleAnyway"}
      containers:
        - name: proxy
          args:
            - proxy
            - --shutdown-delay=10s
            - --drain-timeout=135s
            - --access-log=false
            - --memory-budget=384Mi
          ports:
            - {name: http, containerPort: 8080}
            - {name: https, containerPort: 8443}
            - {name: admin, containerPort: 9090}
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            initialDelaySeconds: 10
            periodSeconds: 10
            timeoutSeconds: 5
          image: "wakegate:0.4.0"
          imagePullPolicy: IfNotPresent
          resources: {"limits":{"memory":"1Gi"},"requests":{"cpu":"100m","memory":"192Mi"}}
          securityContext: {"allowPrivilegeEscalation":false,"capabilities":{"drop":["ALL"]},"readOnlyRootFilesystem":true}
          env:
            - {name: WAKEGATE_LOG_LEVEL, value: "info"}
---
# RBAC cannot limit a value, so this refuses the proxies every write to /scale but a wake.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: wakegate-proxy-guard
spec:
  matchConstraints:
    resourceRules:
      - {apiGroups: [apps], apiVersions: ["*"], operations: [UPDATE], resources: [deployments/scale]}
      - {apiGroups: [apps], apiVersions: ["*"], operations: [UPDATE], resources: [statefulsets/scale]}
      - {apiGroups: [argoproj.io], apiVersions: ["*"], operations: [UPDATE], resources: [rollouts/scale]}
  matchConditions:
    - name: by-a-proxy
      expression: request.userInfo.username == 'system:serviceaccount:wakegate:wakegate-proxy'
  validations:
    - expression: oldObject.?spec.?replicas.orValue(0) == 0 && object.?spec.?replicas.orValue(0) > 0
      message: A Wakegate proxy may only raise a replica count from 0
---
# RBAC cannot grant a patch of one field, so this refuses the controller every other change to a workload or a pod.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: wakegate-workload-guard
spec:
  matchConstraints:
    resourceRules:
      - {apiGroups: [apps], apiVersions: ["*"], operations: [UPDATE], resources: [deployments]}
      - {apiGroups: [apps], apiVersions: ["*"], operations: [UPDATE], resources: [statefulsets]}
      - {apiGroups: [argoproj.io], apiVersions: ["*"], operations: [UPDATE], resources: [rollouts]}
      - {apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods, pods/resize]}
  matchConditions:
    - name: by-the-controller
      expression: request.userInfo.username == 'system:serviceaccount:wakegate:wakegate-controller'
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
# The same for a kind that sleeps by a field: Wakegate may only suspend it, and resume what it has suspended.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: wakegate-suspend-guard
spec:
  matchConstraints:
    resourceRules:
      - {apiGroups: [batch], apiVersions: ["*"], operations: [UPDATE], resources: [cronjobs]}
      - {apiGroups: [postgresql.cnpg.io], apiVersions: ["*"], operations: [UPDATE], resources: [clusters]}
  matchConditions:
    - name: by-wakegate
      expression: >-
        ['controller', 'proxy'].exists(one, request.userInfo.username == 'system:serviceaccount:wakegate:wakegate-' + one)
  variables:
    - name: resource
      expression: request.resource.resource + '.' + request.resource.group
    - name: isSuspended
      expression: >-
        [oldObject, object].map(one,
          variables.resource == 'cronjobs.batch' ? one.?spec[?'suspend'].optMap(value, value == true).orValue(false) :
          variables.resource == 'clusters.postgresql.cnpg.io' ? one.?metadata[?'annotations'][?'cnpg.io/hibernation'].optMap(value, value == "on").orValue(false) :
          false)
    # Where the owner chooses the number, the mark has it.
    - name: isAwake
      expression: >-
        variables.resource == 'cronjobs.batch' ? object.?spec[?'suspend'].optMap(value, value == false).orValue(false) :
        variables.resource == 'clusters.postgresql.cnpg.io' ? object.?metadata[?'annotations'][?'cnpg.io/hibernation'].optMap(value, value == "off").orValue(false) :
        false
    - name: annotation
      expression: >-
        variables.resource == 'clusters.postgresql.cnpg.io' ? 'cnpg.io/hibernation' :
        ''
    - name: isMarked
      expression: "[oldObject, object].map(one, one.metadata.?annotations['wakegate.dev/suspended'].hasValue())"
  validations:
    - expression: >-
        (!(variables.resource == 'cronjobs.batch') || [object, oldObject].all(one, one.?spec.orValue({}).all(key, key == 'suspend' || object.?spec[?key] == oldObject.?spec[?key]))) &&
        (!(variables.resource == 'clusters.postgresql.cnpg.io') || object.?spec == oldObject.?spec) &&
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
  name: wakegate-proxy-guard
spec:
  policyName: wakegate-proxy-guard
  validationActions: [Deny]
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: wakegate-workload-guard
spec:
  policyName: wakegate-workload-guard
  validationActions: [Deny]
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: wakegate-suspend-guard
spec:
  policyName: wakegate-suspend-guard
  validationActions: [Deny]
