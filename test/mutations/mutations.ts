// Bugs that the simulation's scenarios must notice. Each replaces one piece of text in a file under src/kubernetes.

export const MUTATIONS = [
  {
    name: 'a dead proxy stays in the slices',
    file: 'controller/load/polled-proxy.ts',
    from: ' && !this.isRefusing && !this.isSilent',
    to: '',
  },
  {
    name: 'a route is rewired before its front Service has settled',
    file: 'controller/traffic/state.ts',
    from: 'const FRONT_SETTLE_MS = 2000;',
    to: 'const FRONT_SETTLE_MS = 0;',
  },
  {
    name: 'an old inspection is believed',
    file: 'controller/workload/step.ts',
    from: 'const FRESH_INSPECTION_MS = 1500;',
    to: 'const FRESH_INSPECTION_MS = Infinity;',
  },
  {
    name: "a new leader ignores its predecessor's drain",
    file: 'controller/workload/step.ts',
    from: "return mark ? { ...state, phase: { name: 'stopping', mark, readAt: now + STOP_CALL_MS } } : state;",
    to: 'return state;',
  },
  {
    name: 'a workload is stopped before the proxies have agreed',
    file: 'controller/workload/step.ts',
    from: "store || outcome?.kind !== 'ask' || outcome.agreement !== 'agreed'",
    to: 'store',
  },
  {
    name: 'a workload is stopped with no safety net',
    file: 'controller/workload/observe.ts',
    from: 'members.every((member) => controller.safetyNets.hasSpread(member, now))',
    to: 'true',
  },
  {
    name: "a wake ignores the owner's count",
    file: 'record.ts',
    from: '(sleep?.replicas ?? app?.originalReplicas ?? 1)',
    to: '1',
  },
  {
    name: 'a controller writes without the Lease',
    file: 'controller/controller.ts',
    from: 'return this.options.election.isLeading;',
    to: 'return Object.defineProperty(this.options.election, "isLeading", { value: true }).isLeading;',
  },
  {
    name: 'a Service is taken over before its other ports have our endpoints',
    file: 'controller/traffic/endpoints.ts',
    from: 'awaitsTakeover || needsOurEndpoints(service, observed)',
    to: 'needsOurEndpoints(service, observed)',
  },
  {
    name: 'a Job from before a takeover counts as seen',
    file: 'controller/traffic/record.ts',
    from: '?? date + settleMs',
    to: '?? 0',
  },
  {
    name: 'a reverted route keeps its mark',
    file: 'interception/wiring-plan.ts',
    from: 'ours.length === 0 && isWiredFor(route, app)',
    to: 'false',
  },
  {
    name: "an owner's 0 is taken for a sleep",
    file: 'controller/traffic/counts.ts',
    from: 'current === 0 && keepsZero',
    to: 'false',
  },
  {
    name: 'a detach routes to the pods before one is ready',
    file: 'controller/traffic/leaving.ts',
    from: '(!isAwaited || isServing)',
    to: 'true',
  },
  {
    name: "a lost leader's proxy stays until the election",
    file: 'controller/controller.ts',
    from: 'this.pruner.look();',
    to: '',
  },
  {
    name: 'a silent proxy is given up while its node is ready',
    file: 'controller/load/polled-proxy.ts',
    from: 'this.isOnLostNode && ',
    to: '',
  },
  {
    name: 'a second pod replaces a stranded one that must not overlap',
    file: 'controller/workload/decision.ts',
    from: '!isReplaceable || ',
    to: '',
  },
  {
    name: 'a detach deletes the front Service at once',
    file: 'controller/traffic/leaving.ts',
    from: '(hasTraffic ? terms.settleMs : 0)',
    to: '0',
  },
];
