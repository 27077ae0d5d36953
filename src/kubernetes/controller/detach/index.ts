export { detachAll } from './detach-all.js';
export { followUninstallMark, markUninstalled, termsIn } from './uninstall-mark.js';
