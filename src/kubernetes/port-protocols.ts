import type { ServicePort } from './api/objects.js';

export function isHttp2Port({ appProtocol = '' }: ServicePort): boolean {
  return /^(kubernetes\.io\/h2c|h2c|http2|grpc)$/i.test(appProtocol);
}

/** By `appProtocol`, or else by the custom of its name and number. */
export function isTlsPort({ appProtocol, name = '', port }: ServicePort): boolean {
  if (appProtocol) return /^(https|tls|grpcs|kubernetes\.io\/wss)$/i.test(appProtocol);
  return /^(https|tls)(-|$)/.test(name) || port === 443 || port === 8443;
}
