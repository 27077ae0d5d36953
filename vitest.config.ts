import { defineConfig } from 'vitest/config';

function project(name: string, include: string[], testTimeout: number, exclude: string[] = []) {
  const expect = { requireAssertions: true, poll: { timeout: 15_000, interval: 20 } };
  return { test: { name, include, exclude, testTimeout, hookTimeout: testTimeout, expect } };
}

function clusterProject(name: string, maxConcurrency: number, installer = name) {
  const { test } = project(name, [`test/${name}/*.test.ts`], 240_000);
  // There is one cluster, and some files break it on purpose.
  return {
    test: { ...test, globalSetup: `test/${installer}/support/install.js`, fileParallelism: false, maxConcurrency },
  };
}

// These change nothing in their process, so they can share one, and its modules are loaded once.
const SHARING = 'docs,kubernetes,mutations,releases,scaling,settings,simulate';

export default defineConfig({
  test: {
    // The tests mostly wait, so they can share a core.
    maxWorkers: 3,
    projects: [
      project('quick', ['test/**/*.test.ts'], 40_000, [
        'test/{simulation,servers,browser,recipes,containers,slow,install,e2e,real-node,nodes,node-replacement,ingress-nginx,cloudnative-pg,argo-cd}/**',
        `test/{${SHARING}}/**`,
      ]),
      { test: { ...project('quick-shared', [`test/{${SHARING}}/*.test.ts`], 40_000).test, isolate: false } },
      // Their clock is virtual, so a time limit would only measure the machine.
      project('simulation', ['test/simulation/*.test.ts'], 600_000),
      project('servers', ['test/servers/*.test.ts'], 90_000),
      project('browser', ['test/browser/*.test.ts'], 90_000),
      project('recipes', ['test/recipes/*.test.ts'], 90_000),
      // There is one engine, and some tests take it away.
      { test: { ...project('containers', ['test/containers/*.test.ts'], 180_000).test, fileParallelism: false } },
      project('slow', ['test/slow/*.test.ts'], 700_000),
      project('install', ['test/install/*.test.ts'], 400_000),
      clusterProject('e2e', 4),
      clusterProject('real-node', 8),
      clusterProject('nodes', 4),
      clusterProject('node-replacement', 1, 'nodes'),
      clusterProject('ingress-nginx', 1, 'e2e'),
      clusterProject('cloudnative-pg', 1, 'real-node'),
      clusterProject('argo-cd', 2),
    ],
  },
});
