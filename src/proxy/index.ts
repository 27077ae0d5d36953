export { App, type AppId, type Endpoint } from './app.js';
export type { Outcome } from './exchange.js';
export type { OpenPort } from './listener.js';
export { ProxyServer } from './proxy.js';
export type { Destination } from './router.js';
