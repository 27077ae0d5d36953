import type { EnvoyLoads } from '../envoy/envoy-loads.js';
import type { HandOffs } from './hand-offs.js';

/** How things stand for this controller, as far as scaling needs to know. */
export interface Standing {
  readonly isLeading: boolean;
  readonly isBypassed: boolean;
  readonly envoy: EnvoyLoads;
  readonly handOffs: HandOffs;
}
