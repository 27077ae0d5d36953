import { isSameJson } from '../../../src/support/json.js';
import { mergePatch } from './api-server.js';

// The writes of Argo CD with selfHeal, as test/argo-cd sees the real one make them, and those of Flux.

export const KEY = 'wakegate.dev/intercepted';
export const RULES = {
  'resource.customizations.ignoreDifferences.Service': 'jsonPointers: [/spec/selector/wakegate.dev~1intercepted]',
  'resource.customizations.ignoreDifferences.apps_Deployment': 'managedFieldsManagers: [wakegate]',
};
const [SELECTOR_RULE, REPLICAS_RULE] = Object.keys(RULES);
const TOOLS = {
  'Argo CD': { manager: 'argocd-controller', metadata: { annotations: { 'argocd.argoproj.io/tracking-id': 'app' } } },
  Flux: { manager: 'kustomize-controller', metadata: { labels: { 'kustomize.toolkit.fluxcd.io/name': 'app' } } },
  Helm: { manager: 'helm', metadata: {} },
};
const LONGEST_BACKOFF_MS = 57_000;

const removalsOf = (before = {}) => Object.fromEntries(Object.keys(before).map((key) => [key, null]));

/** Applies some objects as their owner has written them. */
export class Application {
  syncs = 0;
  private readonly applied = new Map();
  private heals = 0;
  private isHealDue = false;

  /** `objects` are pairs of a plural and a name. One that `isSlow` is often at the end of its back-off. */
  constructor(
    private readonly world,
    private readonly namespace,
    readonly objects,
    private readonly options: { tool?: string; isServerSide?: boolean; selfHeal?: boolean; isSlow?: boolean },
  ) {
    for (const [plural, name] of objects)
      this.applied.set(`${plural}/${name}`, world.plain.get(plural, namespace, name));
    if (options.selfHeal)
      world.server.listeners.add(({ plural, object }) => this.has(plural, object.metadata.name) && this.heal());
  }

  has(plural, name) {
    return this.objects.some((one) => one[0] === plural && one[1] === name);
  }

  get outOfSync() {
    return this.objects.filter(([plural, name]) => this.differs(plural, name));
  }

  /** What a push sets off. */
  sync() {
    this.heals = 0;
    this.apply(this.objects);
  }

  private heal() {
    if (this.isHealDue || this.outOfSync.length === 0) return;
    this.isHealDue = true;
    const heal = () => {
      this.isHealDue = false;
      if (this.outOfSync.length === 0) return;
      this.heals++;
      this.apply(this.outOfSync);
    };
    const { clock } = this.world;
    const heals = this.options.isSlow && clock.random() < 0.5 ? Infinity : this.heals;
    clock.after(Math.min(LONGEST_BACKOFF_MS, 700 * 3 ** heals), heal, null);
  }

  private differs(plural, name) {
    const { server, plain } = this.world;
    const [live, { spec } = { spec: undefined }] = [server, plain].map((one) => one.get(plural, this.namespace, name));
    if (!live || !spec) return false;
    const rules = server.get('configmaps', 'argocd', 'argocd-cm')?.data ?? {};
    if (plural === 'ingresses') return !isSameJson(live.spec, spec);
    if (plural === 'deployments') {
      const isIgnored = rules[REPLICAS_RULE] && live.metadata.managedFields?.some((one) => one.manager === 'wakegate');
      return !isIgnored && live.spec.replicas !== spec.replicas;
    }
    const isKeyIgnored = rules[SELECTOR_RULE] || !this.options.isServerSide;
    return !isSameJson(mergePatch(live.spec.selector, isKeyIgnored ? { [KEY]: null } : {}), spec.selector);
  }

  private apply(objects) {
    const { server, plain } = this.world;
    const { manager, metadata } = TOOLS[this.options.tool ?? 'Argo CD'];
    this.syncs++;
    for (const [plural, name] of objects) {
      const [live, wanted] = [server, plain].map((one) => one.get(plural, this.namespace, name));
      if (!live || !wanted) continue;
      const before = this.applied.get(`${plural}/${name}`);
      this.applied.set(`${plural}/${name}`, wanted);
      // To a server-side apply a selector is one value. A client-side apply removes only the keys that it has written.
      const gone = removalsOf((this.options.isServerSide ? live : before).spec.selector);
      const selector = plural === 'services' ? { ...gone, ...wanted.spec.selector } : wanted.spec.selector;
      const annotations = {
        ...removalsOf(before.metadata.annotations),
        ...wanted.metadata.annotations,
        ...metadata.annotations,
      };
      const managedFields = [{ manager, fieldsV1: { 'f:spec': { 'f:replicas': {} } } }];
      const patch = { metadata: { ...metadata, annotations, managedFields }, spec: { ...wanted.spec, selector } };
      server.patch(plural, this.namespace, name, patch, 'owner');
    }
  }
}
