export { AppKeeper, type SteeringContext } from './app-keeper.js';
export { HandBack } from './hand-back.js';
export { type Restore, restoreOf } from './restore-mark.js';
export { whereItLeads } from './slices.js';
