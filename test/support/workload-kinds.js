import { readFileSync } from 'node:fs';
import { parse } from 'yaml';

const shipped = parse(
  readFileSync(new URL('../../manifests/chart/values.yaml', import.meta.url), 'utf8'),
).workloadKinds;

/** The chart's own entries, and a made-up kind with `/scale`. */
export const WORKLOAD_KINDS = {
  sandbox: { ...shipped.sandbox, enabled: true },
  zalando: { ...shipped.zalando, enabled: true },
  modelServer: {
    apiVersion: 'example.com/v1',
    kind: 'ModelServer',
    plural: 'modelservers',
    scale: { field: 'spec.replicas' },
    pods: { labels: { app: '$(NAME)' } },
  },
};

const { modelServer } = WORKLOAD_KINDS;
const suspending = (suspend) => ({ ...modelServer, scale: undefined, suspend: { field: 'spec.mode', ...suspend } });

/** Each with what the chart and the flag must both say of it. */
export const WRONG_ENTRIES = [
  [{ ...modelServer, plural: undefined }, /plural/],
  [{ ...modelServer, plural: '*' }, /plural/],
  [{ ...modelServer, apiVersion: 'apps/v1' }, /apiVersion/],
  [{ ...modelServer, sclae: {} }, /sclae/],
  [{ ...modelServer, kind: 'Cluster' }, /Cluster has the name of one that is built in/],
  [{ ...modelServer, scale: undefined }, /either scale or suspend/],
  [{ ...suspending({ asleep: 0 }), scale: modelServer.scale }, /either scale or suspend/],
  [{ ...modelServer, pods: {} }, /either pods.labels or pods.selector/],
  [{ ...modelServer, pods: { labels: { app: 'model' } } }, /must hold \$\(NAME\)/],
  [suspending({ asleep: 'off' }), /awake may be left out only if/],
  [suspending({ asleep: 'off', awake: 'off' }), /two values of one type/],
  [suspending({ asleep: 'false', awake: true }), /two values of one type/],
  [suspending({ field: "spec.a'] || true", asleep: 0 }), /field/],
  [suspending({ asleep: '" || true', awake: 'on' }), /asleep/],
  [suspending({ field: 'metadata.annotations.a.io/paused', asleep: true, awake: false }), /must be text/],
];
