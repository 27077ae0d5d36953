import http2 from 'node:http2';
import { onTestFinished } from 'vitest';
import { serve } from './sockets.js';

export function connect(port, options = {}) {
  const session = http2.connect(`${options.ca ? 'https' : 'http'}://127.0.0.1:${port}`, options).on('error', () => {});
  onTestFinished(() => session.destroy());
  return session;
}

export function ask(session, headers = {}, body = undefined) {
  const stream = session.request({ ':authority': 'app.test', ...headers }, { endStream: body === undefined });
  if (body !== undefined) stream.end(body);
  return answerOf(stream);
}

export function answerOf(stream) {
  const answer = { status: 0, headers: {}, trailers: undefined, interim: [], text: '', resetCode: 0 };
  stream.on('response', (headers) => Object.assign(answer, { status: headers[':status'], headers }));
  stream
    .on('trailers', (trailers) => Object.assign(answer, { trailers }))
    .on('headers', (headers) => answer.interim.push(headers));
  stream.setEncoding('latin1').on('data', (text) => Object.assign(answer, { text: answer.text + text }));
  stream.on('error', () => {});
  return new Promise((resolve) => stream.on('close', () => resolve({ ...answer, resetCode: stream.rstCode })));
}

export function http2App(onStream, options = {}) {
  return serve(
    http2.createServer(options).on('stream', (stream, headers) =>
      onStream(
        stream.on('error', () => {}),
        headers,
      ),
    ),
  );
}
