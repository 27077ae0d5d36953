import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { constants, type ServerHttp2Stream } from 'node:http2';
import type { Client, ResponseHead } from '../../message/client.js';
import { FAILURES, type OwnResponse } from '../../message/failures.js';
import { grpcTrailers, isGrpcType, SERVING } from '../../message/grpc.js';
import { type HeaderList, responseHeaders, trailerPairs } from '../../message/headers.js';
import { plainHeaders, toFields } from '../../message/http2-fields.js';
import { MAX_HEADER_BYTES } from '../../message/limits.js';
import type { Peer } from '../../message/peer.js';
import { type RequestHead, readHead } from '../../message/request-head.js';

/** After its response, a client gets this long to finish a request that nobody reads. */
const LINGER_MS = 1000;
const MAX_INTERIM_RESPONSES = 100;

/** The client's side of one HTTP/2 stream. */
export class StreamReply implements Client {
  status = 0;
  trailers: HeaderList = [];
  private readonly isGrpc: boolean;
  private interimResponses = 0;
  private hasContinued = false;
  private hasEnded = false;

  constructor(
    readonly body: ServerHttp2Stream,
    private readonly headers: IncomingHttpHeaders,
    private readonly rawHeaders: HeaderList,
    readonly peer: Peer,
  ) {
    this.isGrpc = isGrpcType(headers['content-type']);
    if (body.endAfterHeaders) return;
    body.on('trailers', (_fields: unknown, _flags: number, raw: string[]) => {
      this.trailers = raw;
    });
  }

  readHead(): RequestHead | OwnResponse {
    const { headers, body } = this;
    if (this.rawHeaders.reduce((bytes, text) => bytes + text.length + 2, 0) > MAX_HEADER_BYTES)
      return FAILURES.largeHeaders;
    const host = headers[':authority']?.toString() ?? headers.host;
    if (headers.host !== undefined && headers.host !== host) return FAILURES.badRequest('Host differs from :authority');
    const isUnsized = !body.endAfterHeaders && headers['content-length'] === undefined;
    const request = {
      method: headers[':method']?.toString(),
      url: headers[':path']?.toString(),
      httpVersion: '2',
      upgrade: false,
      headers: { ...headers, host, 'transfer-encoding': isUnsized ? 'chunked' : undefined },
      rawHeaders: withOneCookie(plainHeaders(this.rawHeaders), headers.cookie),
    };
    return readHead(request, this.peer, undefined, this.isGrpc);
  }

  sendInterim({ status, headers }: ResponseHead): void {
    if (this.status !== 0 || !this.isOpen || ++this.interimResponses > MAX_INTERIM_RESPONSES) return;
    if (status === 100 && this.hasContinued) return;
    this.hasContinued ||= status === 100;
    this.body.additionalHeaders({ ...toFields(responseHeaders(status, headers, false)), ':status': status });
  }

  sendHead({ status, headers, isWhole = false }: ResponseHead, added: HeaderList): void {
    // node:http2 sends no status that HTTP does not define.
    if (status > 599) this.sendOwn(FAILURES.badResponse, added);
    else this.respond(status, toFields(added, responseHeaders(status, headers, true)), isWhole);
  }

  sendBody(chunk: Buffer, resume: () => void): boolean {
    if (this.hasEnded || !this.isOpen || this.body.write(chunk)) return true;
    this.body.once('drain', resume);
    return false;
  }

  end(trailers: HeaderList): void {
    this.finish(toFields(trailerPairs(trailers).flat()));
  }

  sendOwn(response: OwnResponse, added: HeaderList = []): void {
    if (this.hasEnded || !this.isOpen) return;
    if (this.isGrpc) this.sendOwnAsGrpc(response, added);
    else if (this.status !== 0) this.body.close(constants.NGHTTP2_INTERNAL_ERROR);
    else {
      this.respond(response.status, toFields(added, response.headers), false);
      this.finish({}, response.body);
    }
  }

  cut(): void {
    this.body.destroy(new Error('the client does not read'));
  }

  private get isOpen(): boolean {
    return !this.body.closed && !this.body.destroyed;
  }

  private sendOwnAsGrpc(response: OwnResponse, added: HeaderList): void {
    const trailers = grpcTrailers(response);
    const isHealthy = response.status === 200;
    if (this.status === 0) {
      const { 'proxy-status': proxyStatus } = toFields(response.headers);
      const fields = { ...toFields(added), 'content-type': 'application/grpc' };
      this.respond(200, isHealthy ? fields : { ...fields, 'proxy-status': proxyStatus, ...trailers }, !isHealthy);
      // The metrics tell of the failure, though gRPC has it travel as a 200.
      this.status = response.status;
    }
    this.finish(trailers, isHealthy ? SERVING : undefined);
  }

  private respond(status: number, fields: OutgoingHttpHeaders, isWhole: boolean): void {
    if (!this.isOpen) return;
    const endStream = isWhole || this.headers[':method'] === 'HEAD' || [204, 205, 304].includes(status);
    fields[':status'] = status;
    // Waiting for trailers also keeps node:http2 from ending the stream cleanly when it is reset.
    this.body.respond(fields, { endStream, waitForTrailers: !endStream });
    this.status = status;
    if (endStream) this.afterEnd();
  }

  private finish(trailers: OutgoingHttpHeaders, last?: Buffer | string): void {
    if (this.hasEnded || !this.isOpen) return;
    this.body.once('wantTrailers', () => this.isOpen && this.body.sendTrailers(trailers));
    this.body.end(last);
    this.afterEnd();
  }

  private afterEnd(): void {
    const { body } = this;
    this.hasEnded = true;
    // Later than the upload's own stop, which pauses the stream.
    queueMicrotask(() => body.resume());
    if (body.endAfterHeaders || body.readableEnded) return;
    const timer = setInterval(() => body.state.localClose && body.close(), LINGER_MS).unref();
    body.once('close', () => clearInterval(timer));
  }
}

/** HTTP/2 lets a client split its cookies, which HTTP/1.1 does not. */
function withOneCookie(headers: HeaderList, cookie: string | undefined): HeaderList {
  if (cookie === undefined) return headers;
  return [...headers.filter((_, index) => headers[index - (index % 2)] !== 'cookie'), 'cookie', cookie];
}
