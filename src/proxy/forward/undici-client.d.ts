// undici's index also loads fetch, WebSocket, a cache and mocks, which cost 9 MB that a proxy has no use for.
// This file is private to undici, so package.json pins its version.
declare module 'undici/lib/dispatcher/client.js' {
  import { Client } from 'undici';
  export default Client;
}
