import { setTimeout as sleep } from 'node:timers/promises';
import type { Journal } from '../../status/index.js';
import type { ApiClient } from '../api/client.js';
import { KINDS, pathOf } from '../api/kinds.js';
import { listAll } from '../api/list.js';
import type { ConfigMap, Named } from '../api/objects.js';
import { adapterOf } from '../kinds/adapters.js';
import { recordName } from '../names.js';
import { isPaused, type Published, readPublished, wakeReplicas } from '../record.js';
import { changeScale } from '../scale.js';
import { Waker } from './waker.js';

/** Wakes the workloads that have no Service, and so no app in the proxy. A controller makes up for a call that fails. */
export class WorkerWakes {
  /** By the name of their ConfigMap. */
  private readonly wakers = new Map<string, Waker>();

  constructor(
    private readonly api: ApiClient,
    private readonly journal: Journal,
    private readonly published: (name: string) => Published | undefined,
  ) {}

  wake(id: Named): void {
    const name = recordName(id);
    const workload = this.published(name)?.app?.workload;
    // A CronJob has no client that waits, and a controller resumes it once its databases are ready.
    if (!this.published(name) || (workload && adapterOf(workload).startsJobs)) return;
    const waker =
      this.wakers.get(name) ??
      new Waker({
        raise: () => this.raise(name),
        isHolding: () => false,
        isUnsettled: () => false,
        onFailure: (message) => this.journal.record(id, 'problem', message),
      });
    this.wakers.set(name, waker);
    waker.ask();
  }

  forget(name: string): void {
    this.wakers.delete(name);
  }

  private async raise(name: string): Promise<void> {
    const first = await this.read(name);
    const graceMs = first?.app?.recreateGraceMs;
    // No Service shows when its old pods are gone. A controller can see that, and usually wakes it sooner.
    if (graceMs !== undefined) await sleep(graceMs, undefined, { ref: false });
    const published = graceMs === undefined ? first : await this.read(name);
    const { namespace = '', workload, scaler } = published?.app ?? {};
    if (!published || !workload || isPaused(scaler, 'out') || published.sleep?.generation !== first?.sleep?.generation)
      return;
    // A 0 that is not Wakegate's is its owner's.
    if (published.sleep?.scaled?.includes(0) === false && !adapterOf(workload).suspend) return;
    await changeScale(this.api, { namespace, workload, choose: (current) => current || wakeReplicas(published) });
  }

  /** It sleeps with no handshake, so nothing has made sure that the watch shows its latest record. */
  private async read(name: string): Promise<Published | undefined> {
    const { namespace } = this.published(name)?.metadata ?? {};
    const path = pathOf(KINDS.ConfigMap, namespace);
    const [found] = namespace
      ? await listAll<ConfigMap>(this.api, path, { fieldSelector: `metadata.name=${name}` })
      : [];
    return found && readPublished(found);
  }
}
