import { checkRbac } from '../../e2e/support/install.js';
import { deployWakegate } from '../../real-node/support/install.js';

export default async function setup() {
  if (!(process.env.WAKEGATE_WORKERS >= 2)) throw new Error('These tests need two workers: run `npm run test:nodes`.');
  await deployWakegate('install');
  return checkRbac;
}
