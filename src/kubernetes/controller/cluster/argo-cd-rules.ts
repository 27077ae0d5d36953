import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from '../../../support/errors.js';
import { isSameJson } from '../../../support/json.js';
import { unlessMissing } from '../../api/client.js';
import { KINDS, pathOf } from '../../api/kinds.js';
import type { ConfigMap } from '../../api/objects.js';
import type { Connection } from '../../api/reflector.js';
import { ARGO_CD_CONFIG, type Field, type IgnoreRule, ignores, rulesIn } from '../../integrations/argo-cd.js';

const LOOK_MS = 15_000;

/** The rules in `argocd-cm`. They tell a sync from a self-heal, and are read only once some app is found to be Argo CD's. */
export class ArgoCdRules {
  onChange: () => void = ignore;
  private rules: readonly IgnoreRule[] | undefined;
  private isPolling = false;

  constructor(
    private readonly connection: Connection,
    private readonly namespace: string | undefined,
  ) {}

  /** Undefined if the rules cannot be read, as when Argo CD runs in another cluster. */
  ignores(field: Field, mayManage?: boolean): boolean | undefined {
    if (!this.isPolling && this.namespace) void this.poll(this.namespace);
    return this.rules && ignores(this.rules, field, mayManage);
  }

  /** The controller may get a ConfigMap by its name, but may not watch them. */
  private async poll(namespace: string): Promise<void> {
    const { api, signal } = this.connection;
    this.isPolling = true;
    for (const path = pathOf(KINDS.ConfigMap, namespace, ARGO_CD_CONFIG); !signal.aborted; ) {
      const before = this.rules;
      const read = api.call<ConfigMap>({ path }).catch(unlessMissing);
      this.rules = await read.then((found) => found && rulesIn(found.data)).catch(() => before);
      if (!isSameJson(this.rules, before)) this.onChange();
      await sleep(LOOK_MS, undefined, { signal }).catch(ignore);
    }
  }
}
