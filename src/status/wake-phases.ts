import { z } from 'zod';

/** Where the time of a wake went, in milliseconds and in order. One machine has only the last four. */
export const WAKE_PHASES = z
  .object({
    scaleCall: z.number(),
    scheduling: z.number(),
    image: z.number(),
    failedStarts: z.number(),
    containerStart: z.number(),
    appStart: z.number(),
    readiness: z.number(),
  })
  .partial();

export const TIMED_WAKE = z.object({
  /** In milliseconds since the epoch. */
  startedAt: z.number(),
  phases: WAKE_PHASES,
});

export type WakePhases = z.infer<typeof WAKE_PHASES>;
export type WakePhase = keyof WakePhases;
export type TimedWake = z.infer<typeof TIMED_WAKE>;

export const PHASE_NAMES: Readonly<Record<WakePhase, string>> = {
  scaleCall: 'scale call',
  scheduling: 'scheduling',
  image: 'image',
  failedStarts: 'failed starts',
  containerStart: 'container start',
  appStart: 'app start',
  readiness: 'readiness',
};

const IN_CLUSTER: Readonly<Record<WakePhase, string>> = {
  scaleCall: "the scale call; check the API server's latency and its admission webhooks",
  scheduling: 'scheduling; keep room for the pod on a node, or lower its requests',
  image: 'pulling the image; make it smaller, or keep it on the nodes',
  failedStarts: 'starts that failed; read the log of its previous container',
  containerStart: 'starting the container; check its volumes and init containers, or set sleep-by: shrink',
  appStart: "the app's own start; give it more CPU, or set sleep-by: shrink",
  readiness: "readiness, after the port had opened; keep early-ready on, and shorten the probes' delay and period",
};

const ON_ONE_MACHINE: Readonly<Partial<Record<WakePhase, string>>> = {
  failedStarts: 'starts that failed; the log has their output',
  containerStart: 'starting the container; pull its image beforehand, or set sleep-by: freeze',
  appStart: "the app's own start; set sleep-by: freeze to skip it",
  readiness: 'readiness, after the port had opened; set sleep-by: freeze to skip it',
};

export function phasesIn(phases: WakePhases): [WakePhase, number][] {
  return WAKE_PHASES.keyof().options.flatMap((phase): [WakePhase, number][] => {
    const ms = phases[phase];
    return ms === undefined ? [] : [[phase, ms]];
  });
}

/** One line on the longest phase. */
export function adviceOn(phases: WakePhases): string | undefined {
  const [longest] = phasesIn(phases).sort((a, b) => b[1] - a[1]);
  const advice = longest && (phases.scaleCall === undefined ? ON_ONE_MACHINE : IN_CLUSTER)[longest[0]];
  return advice && `The longest phase was ${advice}.`;
}

/** The part of an app's status that tells of its last wake. */
export function wakeStatus(wake: TimedWake | undefined): { lastWakePhases?: WakePhases; wakeAdvice?: string } {
  return wake ? { lastWakePhases: wake.phases, wakeAdvice: adviceOn(wake.phases) } : {};
}
