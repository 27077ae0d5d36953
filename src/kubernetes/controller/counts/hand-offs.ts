import { reasonAgainstHandOff } from '../../../scaling/index.js';
import { keyOf } from '../../api/objects.js';
import { type AppRecord, isDraining } from '../../record.js';
import type { EnvoyLoads } from '../load/index.js';
import type { Member } from './member.js';

/** Which apps' traffic is to go straight from Envoy to their pods. */
export class HandOffs {
  private readonly states = new Map<string, boolean>();

  constructor(
    private readonly envoy: EnvoyLoads,
    private readonly onChange: (app: AppRecord, message: string) => void,
  ) {}

  has(app: AppRecord): boolean {
    return this.states.get(keyOf(app)) ?? false;
  }

  forget(appKey: string): void {
    this.states.delete(appKey);
  }

  update(members: readonly Member[], now: number): void {
    for (const { app, settings, figures, readyPods, published } of members) {
      const was = this.states.get(keyOf(app)) ?? app.isHandedOff ?? false;
      const cluster = settings.handOff && !settings.maintenance ? settings.externalProxyMetricKey : undefined;
      const facts = {
        cooldownMs: settings.cooldownPeriod,
        readyPods: isDraining(published.sleep) ? 0 : readyPods,
        held: figures.held,
      };
      const against =
        cluster === undefined
          ? 'hand-off is off'
          : reasonAgainstHandOff({ ...facts, ...this.envoy.figures(cluster, now) });
      this.states.set(keyOf(app), against === undefined);
      if (was === (against === undefined)) continue;
      this.onChange(
        app,
        against ? `traffic goes through Wakegate again: ${against}` : 'handed off: traffic goes straight to the pods',
      );
    }
  }
}
