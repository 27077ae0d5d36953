// The API server as an administrator, through `kubectl proxy`. It shares no code with the product's client.
const ROOT = 'http://127.0.0.1:8001';

export async function api(method, path, body = undefined, type = 'application/json', more = {}) {
  const headers = { 'content-type': type, ...more };
  const response = await fetch(ROOT + path, { method, headers, body: JSON.stringify(body) });
  const text = await response.text();
  if (!response.ok) throw Object.assign(new Error(`${method} ${path}: ${text}`), { status: response.status });
  return JSON.parse(text);
}

export async function* watch(path) {
  const url = new URL(path, ROOT);
  url.searchParams.set('watch', '1');
  // Without one, the API server waits for its cache to catch up with etcd, and this etcd cannot tell it when it has.
  if (!url.searchParams.has('resourceVersion')) url.searchParams.set('resourceVersion', '0');
  const response = await fetch(url);
  let rest = '';
  for await (const chunk of response.body.pipeThrough(new TextDecoderStream())) {
    const lines = (rest + chunk).split('\n');
    rest = lines.pop();
    for (const line of lines) yield JSON.parse(line);
  }
}
