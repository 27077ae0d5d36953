export { releaseAll } from './release-all.js';
export { followReleaseMark, markReleased } from './release-mark.js';
export { Releaser, termsIn } from './releaser.js';
