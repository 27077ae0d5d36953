import { setTimeout as sleep } from 'node:timers/promises';
import { parseJson } from '../../support/json.js';
import { packJson } from '../../support/packed-json.js';
import { unlessMissing } from '../api/client.js';
import type { Lookup } from '../api/store.js';
import type { Service } from '../interception/selector.js';
import { ANSWER_PREFIX, QUESTION_PREFIX } from '../names.js';
import { QUESTION, type Question } from '../questions.js';
import type { Cluster } from './cluster/cluster.js';
import { WorkQueue } from './cluster/work-queue.js';
import type { Controller } from './controller.js';
import type { StoredUsage } from './stored-usage.js';

/** All of an object's annotations may have 256 KB. */
const MOST_ANSWER_BYTES = 128 * 1024;
/** The command removes its annotations, unless it was killed. */
const ABANDONED_MS = 30_000;
/** Keeps a namespace that asks without end from occupying the controller. */
const PAUSE_MS = 100;
const RETRY_MS = 1000;

function idsOn({ metadata }: Service): string[] {
  const keys = Object.keys(metadata.annotations ?? {}).filter(
    (key) => key.startsWith(QUESTION_PREFIX) || key.startsWith(ANSWER_PREFIX),
  );
  return [...new Set(keys.map((key) => key.slice(key.indexOf('/') + 1)))];
}

/** Answers the questions of `wakegate status` and `wakegate report`, one at a time in each namespace. */
export class Answers {
  private readonly askedIn: Lookup<Service>;
  /** By namespace: when each of its questions was first seen. */
  private readonly seenAt = new Map<string, Map<string, number>>();
  private readonly queue = new WorkQueue(
    (namespace) => this.work(namespace),
    () => undefined,
  );

  constructor(
    private readonly cluster: Cluster,
    private readonly controller: Pick<Controller, 'isLeading' | 'scaling'>,
    private readonly usage: StoredUsage,
  ) {
    this.askedIn = cluster.services.index((service) => (idsOn(service).length > 0 ? [service.metadata.namespace] : []));
    cluster.services.onChange((now) => now && idsOn(now).length > 0 && this.queue.add(now.metadata.namespace));
  }

  private async work(namespace: string): Promise<number | undefined> {
    const now = performance.now();
    const before = this.seenAt.get(namespace);
    const open = this.askedIn(namespace).flatMap((service) =>
      idsOn(service).map((id) => ({ service, id, at: before?.get(id) ?? now })),
    );
    this.seenAt.set(namespace, new Map(open.map(({ id, at }) => [id, at])));
    if (open.length === 0) return void this.seenAt.delete(namespace);
    const next = open.find(
      ({ service, id, at }) =>
        now - at > ABANDONED_MS || service.metadata.annotations?.[ANSWER_PREFIX + id] === undefined,
    );
    if (!next || !this.controller.isLeading) return RETRY_MS;
    const { service, id, at } = next;
    const annotations =
      now - at > ABANDONED_MS
        ? { [QUESTION_PREFIX + id]: null, [ANSWER_PREFIX + id]: null }
        : {
            [ANSWER_PREFIX + id]: await this.answerTo(namespace, service.metadata.annotations?.[QUESTION_PREFIX + id]),
          };
    await this.cluster.services.patch(service.metadata, { metadata: { annotations } }).catch(unlessMissing);
    await this.queue.withoutWorker(sleep(Math.max(PAUSE_MS, performance.now() - now)));
    return 0;
  }

  private async answerTo(namespace: string, written: string | undefined): Promise<string> {
    const question = parseJson(QUESTION, written);
    if (!question)
      return packJson({ error: 'the controller does not know this question; it may be older than the command' });
    const answer = packJson(await this.answerIn(namespace, question));
    return answer.length <= MOST_ANSWER_BYTES
      ? answer
      : packJson({ error: `the answer for the namespace ${namespace} is too large; name one app` });
  }

  /** The namespace is that of the Service, whatever the question says. */
  private async answerIn(namespace: string, question: Question): Promise<object> {
    if (question.topic === 'report') {
      // What has been told must outlast this controller.
      await this.usage.save();
      return this.usage.keeper.report({ ...question.query, namespace }, false);
    }
    const { scaling } = this.controller;
    const all = scaling.statuses(namespace);
    const named = all.filter(({ name }) => name === question.app);
    const left = this.cluster.environments.exclusions().filter((one) => one.namespace === namespace);
    // Without the app, the command gets the other names to suggest.
    return { apps: await scaling.withClients(named.length > 0 ? named : all), left };
  }
}
