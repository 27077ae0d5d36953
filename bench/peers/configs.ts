import { resolve } from 'node:path';

export interface Place {
  readonly port: number;
  readonly tlsPort: number;
  readonly upstream: number;
  /** A certificate and its key, in one file. */
  readonly pem: string;
  readonly folder: string;
  readonly configFile: string;
}

export interface Peer {
  readonly name: string;
  readonly hasHttp2: boolean;
  command(place: Place): string[];
  config?(place: Place): string;
}

/** Each has one worker, keeps its connections to the app alive, adds X-Forwarded-For, streams, and logs no request. */
export const PEERS: readonly Peer[] = [
  {
    name: 'http-proxy',
    hasHttp2: false,
    command: ({ port, tlsPort, upstream, pem }) => [
      process.execPath,
      resolve(import.meta.dirname, 'http-proxy.js'),
      `${port}`,
      `${tlsPort}`,
      `${upstream}`,
      pem,
    ],
  },
  {
    name: 'nginx',
    hasHttp2: true,
    command: ({ folder, configFile }) => ['nginx', '-p', folder, '-e', 'stderr', '-c', configFile],
    config: ({ port, tlsPort, upstream, pem }) => `
      daemon off; master_process off; pid nginx.pid; error_log stderr crit;
      events { worker_connections 16384; }
      http {
        access_log off; keepalive_requests 1000000000; client_max_body_size 0;
        ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path .;`).join(' ')}
        map $http_upgrade $onward { "" ""; default upgrade; }
        upstream app { server 127.0.0.1:${upstream}; keepalive 256; keepalive_requests 1000000000; }
        server {
          listen 127.0.0.1:${port} backlog=4096; listen 127.0.0.1:${tlsPort} ssl http2;
          ssl_certificate ${pem}; ssl_certificate_key ${pem}; ssl_protocols TLSv1.3;
          location / {
            proxy_pass http://app; proxy_http_version 1.1; proxy_request_buffering off; proxy_max_temp_file_size 0;
            client_body_buffer_size 128k; proxy_read_timeout 1h;
            proxy_set_header Host $http_host; proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
            proxy_set_header Connection $onward; proxy_set_header Upgrade $http_upgrade;
          }
        }
      }`,
  },
  {
    name: 'HAProxy',
    hasHttp2: true,
    command: ({ configFile }) => ['haproxy', '-db', '-q', '-f', configFile],
    config: ({ port, tlsPort, upstream, pem }) => `
      global
        nbthread 1
        maxconn 6000
      listen app
        mode http
        bind 127.0.0.1:${port}
        bind 127.0.0.1:${tlsPort} ssl crt ${pem} alpn h2,http/1.1
        option forwardfor
        http-reuse always
        timeout connect 5s
        timeout client 1h
        timeout server 1h
        server one 127.0.0.1:${upstream}
`,
  },
  {
    name: 'Caddy',
    hasHttp2: true,
    command: ({ configFile }) => ['caddy', 'run', '--config', configFile],
    config({ port, tlsPort, upstream, pem }) {
      const transport = { protocol: 'http', compression: false, keep_alive: { max_idle_conns_per_host: 256 } };
      const routes = [
        { handle: [{ handler: 'reverse_proxy', upstreams: [{ dial: `127.0.0.1:${upstream}` }], transport }] },
      ];
      const common = { routes, automatic_https: { disable: true }, protocols: ['h1', 'h2'] };
      const servers = {
        plain: { ...common, listen: [`127.0.0.1:${port}`] },
        secure: { ...common, listen: [`127.0.0.1:${tlsPort}`], tls_connection_policies: [{}] },
      };
      const tls = { certificates: { load_files: [{ certificate: pem, key: pem }] } };
      return JSON.stringify({
        admin: { disabled: true },
        logging: { logs: { default: { level: 'FATAL' } } },
        apps: { http: { servers }, tls },
      });
    },
  },
];
