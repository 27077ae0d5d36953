import type { EnvoyLoads } from '../load/index.js';
import type { HandOffs } from './hand-offs.js';
import type { SafetyNets } from './safety-nets.js';

/** How things stand for this controller, as far as scaling needs to know. */
export interface ControllerState {
  readonly isLeading: boolean;
  readonly isBypassed: boolean;
  readonly envoy: EnvoyLoads;
  readonly handOffs: HandOffs;
  readonly nets: SafetyNets;
}
