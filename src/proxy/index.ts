export type { Outcome } from './exchange.js';
export { type OpenPort, ProxyServer } from './proxy.js';
export { App, type AppId, type Endpoint } from './route/app.js';
export { Certificate, type Pem } from './route/certificate.js';
export type { Destination } from './route/router.js';
