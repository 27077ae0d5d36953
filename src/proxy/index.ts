export { App, type AppId, type Endpoint } from './app.js';
export { Certificate, type Pem } from './certificate.js';
export type { Outcome } from './exchange.js';
export { type OpenPort, ProxyServer } from './proxy.js';
export type { Destination } from './router.js';
