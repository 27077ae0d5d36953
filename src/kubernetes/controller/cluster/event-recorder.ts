import { randomBytes } from 'node:crypto';
import { workloadNamedBy } from '../../../settings/workload-names.js';
import type { EventType, Journal, TimedWake } from '../../../status/index.js';
import { messageOf } from '../../../support/errors.js';
import type { Log } from '../../../support/log.js';
import { KINDS, pathOf } from '../../api/kinds.js';
import { keyOf, type Named } from '../../api/objects.js';
import { CONTROLLER_NAME } from '../../names.js';
import type { Cluster } from './cluster.js';

export const REASONS: Readonly<Record<EventType, string>> = {
  wake: 'Waking',
  ready: 'Awake',
  scale: 'Scaled',
  sleep: 'Sleeping',
  settings: 'Configured',
  route: 'Routed',
  bypass: 'Bypass',
  blocked: 'Blocked',
  problem: 'Problem',
};

const MOST_WAITING = 5000;
const LONGEST_MESSAGE = 1000;

/** Records what happened to an app: in the journal, and on the leader also as an Event on its Service, or its workload if it has none. */
export class EventRecorder {
  private waiting = 0;
  private sending: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly cluster: Cluster,
    private readonly journal: Journal,
    private readonly isLeading: () => boolean,
    private readonly log: Log,
  ) {}

  recordTimedWake(app: Named, wake: TimedWake): void {
    this.journal.recordTimedWake(app, wake);
  }

  emit({ namespace, name }: Named, type: EventType, message: string, reason = REASONS[type]): void {
    this.journal.record({ namespace, name }, type, message);
    const ref = workloadNamedBy(name);
    const workload = ref && this.cluster.workload(namespace, ref);
    const subject = ref ? workload : this.cluster.services.get(keyOf({ namespace, name }));
    const { apiVersion, kind } = workload?.adapter.resource ?? KINDS.Service;
    // A namespace that is being deleted refuses Events, and may begin to while thousands wait.
    const isEnding = (): boolean => this.cluster.namespaces.isEnding(namespace);
    if (!subject || isEnding() || !this.isLeading() || this.waiting >= MOST_WAITING) return;
    const time = new Date().toISOString();
    const body = {
      metadata: { name: `${name}.${Date.now().toString(16)}${randomBytes(3).toString('hex')}` },
      involvedObject: { apiVersion, kind, namespace, name: subject.metadata.name, uid: subject.metadata.uid },
      type: type === 'problem' ? 'Warning' : 'Normal',
      reason,
      message: message.slice(0, LONGEST_MESSAGE),
      source: { component: CONTROLLER_NAME },
      firstTimestamp: time,
      lastTimestamp: time,
      count: 1,
    };
    // One at a time, so that Events never crowd out the calls that matter.
    this.waiting++;
    this.sending = this.sending
      .then(() => isEnding() || this.cluster.api.call({ method: 'POST', path: pathOf(KINDS.Event, namespace), body }))
      .catch((error) => this.log.debug('%s', `cannot write an Event on ${namespace}/${name}: ${messageOf(error)}`))
      .finally(() => this.waiting--);
  }
}
