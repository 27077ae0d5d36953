import type { Load } from '../scaling/index.js';
import type { AppSettings } from '../settings/app-settings.js';

/** What another scaler is told of an app. */
export interface Demand {
  readonly isActive: boolean;
  readonly held: number;
  readonly load: Load;
  readonly settings: AppSettings;
}
