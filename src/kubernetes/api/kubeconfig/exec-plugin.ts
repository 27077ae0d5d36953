import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { isatty } from 'node:tty';
import { z } from 'zod';
import { codeOf, messageOf, UserError } from '../../../support/errors.js';
import { parseJson } from '../../../support/json.js';
import { formatDuration, printable } from '../../../support/text.js';
import type { Context, ExecConfig } from './files.js';

const STATUS = z
  .object({
    token: z.string(),
    clientCertificateData: z.string(),
    clientKeyData: z.string(),
    expirationTimestamp: z.string(),
  })
  .partial()
  .refine(({ token, clientCertificateData }) => token || clientCertificateData);

type Login = z.infer<typeof STATUS>;

/** Long enough for a person to type a device code into a browser. */
const LOGIN_MS = 5 * 60_000;
const CLUSTER_EXTENSION = 'client.authentication.k8s.io/exec';

/** A kubeconfig's credential plugin. It runs as under kubectl: with the terminal, and again only when its login has expired. */
export class ExecPlugin {
  private latest: Promise<Login> | undefined;

  constructor(
    private readonly config: ExecConfig,
    private readonly cluster: Context['cluster'],
    private readonly limitMs = LOGIN_MS,
  ) {}

  /** Calls take turns, so that no two logins ask at once. */
  login(): Promise<Login> {
    const renew = (): Promise<Login> => this.run();
    const keep = (login: Login): Login | Promise<Login> =>
      Date.parse(login.expirationTimestamp ?? '') <= Date.now() ? renew() : login;
    this.latest = this.latest?.then(keep, renew) ?? renew();
    return this.latest;
  }

  private async run(): Promise<Login> {
    const { command, args, env, apiVersion, interactiveMode, installHint } = this.config;
    const failure = (cause: string): UserError =>
      new UserError(printable(`the kubeconfig's credential plugin ${command} ${cause}`));
    const interactive = interactiveMode !== 'Never' && isatty(0);
    if (interactiveMode === 'Always' && !interactive) throw failure('needs a terminal');
    const info = { apiVersion, kind: 'ExecCredential', spec: { interactive, cluster: this.clusterInfo() } };
    const own = Object.fromEntries((env ?? []).map(({ name, value }) => [name, value]));
    const deadline = AbortSignal.timeout(this.limitMs);
    const child = spawn(command, args ?? [], {
      env: { ...process.env, ...own, KUBERNETES_EXEC_INFO: JSON.stringify(info) },
      stdio: [interactive ? 'inherit' : 'ignore', 'pipe', 'inherit'],
      signal: deadline,
    });
    const [output, [code]] = await Promise.all([text(child.stdout), once(child, 'close')]).catch((error) => {
      if (deadline.aborted) throw failure(`has not finished within ${formatDuration(this.limitMs)}`);
      const hint = installHint ? `. ${installHint.trim().replace(/\s+/g, ' ')}` : '';
      throw failure(codeOf(error) === 'ENOENT' ? `is not installed${hint}` : `cannot be run: ${messageOf(error)}`);
    });
    if (code !== 0) throw failure(`has failed with exit code ${code}`);
    const login = parseJson(z.object({ status: STATUS }), output)?.status;
    if (!login) throw failure('has printed no token and no certificate');
    return login;
  }

  private clusterInfo(): object | undefined {
    if (!this.config.provideClusterInfo) return undefined;
    const { 'certificate-authority': file, extensions, ...fields } = this.cluster;
    return {
      ...fields,
      ...(file && { 'certificate-authority-data': readFileSync(file, 'base64') }),
      config: extensions?.find(({ name }) => name === CLUSTER_EXTENSION)?.extension,
    };
  }
}
