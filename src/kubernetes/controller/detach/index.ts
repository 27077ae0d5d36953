export { detachAll } from './detach-all.js';
export { recordedKinds, unknownWorkloads } from './kinds.js';
export { followUninstallMark, markUninstalled, termsIn } from './uninstall-mark.js';
