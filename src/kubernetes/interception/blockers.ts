import { ANNOTATION_PREFIX } from '../../settings/cluster-settings.js';

export const BLOCKER_CAUSES = [
  'NoSafetyNet',
  'TakeoverUnsafe',
  'EndpointsMisread',
  'ServiceNamed',
  'RouteNotRewired',
  'EditReverted',
  'EditPending',
  'PodsUnreachable',
  'OtherPath',
  'MetricsRefused',
] as const;

/** Why some of an app's traffic may go around the proxies. While there is one, the app is kept awake. */
export interface PathBlocker {
  readonly cause: (typeof BLOCKER_CAUSES)[number];
  readonly message: string;
}

export const TRY_SELECTOR_TAKEOVER = `${ANNOTATION_PREFIX}traffic-autowire: service`;
export const TRY_METRICS_ONLY = `edit nothing, with ${ANNOTATION_PREFIX}traffic-autowire: "false" and ${ANNOTATION_PREFIX}traffic-source`;

/** One blocker for each message that is given. */
export function blockers(cause: PathBlocker['cause'], ...messages: (string | false | undefined)[]): PathBlocker[] {
  return messages.flatMap((message) => (message ? [{ cause, message }] : []));
}
