import { readRoute } from '../../src/kubernetes/routes/route.js';
import { readAnnotations } from '../../src/settings/cluster-settings.js';

export const metadataOf = (name, more = {}) => ({ namespace: 'a', name, uid: name, resourceVersion: '1', ...more });

export const serviceOf = (spec = {}, annotations = {}) => ({
  metadata: metadataOf('shop', { annotations }),
  spec: { selector: { app: 'shop' }, ports: [{ name: 'http', port: 80, protocol: 'TCP' }], ...spec },
});

export const clusterSettings = (written = {}) => readAnnotations(new Map(Object.entries(written))).settings;

export const ingressOf = (name = 'shop', metadata = {}) =>
  readRoute('Ingress', {
    metadata: metadataOf('web', metadata),
    spec: { defaultBackend: { service: { name, port: { number: 80 } } } },
  });

export const editedBy = (manager) => ({ managedFields: [{ manager, time: '2026', fieldsV1: { 'f:spec': {} } }] });
