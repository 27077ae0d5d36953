import { readFile } from 'node:fs/promises';
import { type App, Certificate } from '../proxy/index.js';
import { messageOf } from '../support/errors.js';
import { versionOf } from './file-watch.js';

const LOOK_MS = 500;

/** Keeps an app's certificate in step with its two files. A bad renewal leaves the last good one in place. */
export class CertificateFiles {
  problem: string | undefined;
  private files: readonly [string, string] | undefined;
  private version = '';
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly app: App,
    private readonly onProblem: (message: string) => void,
  ) {}

  /** The certificate's file and the key's, or undefined for no TLS. */
  async use(files: readonly [string, string] | undefined): Promise<void> {
    clearInterval(this.timer);
    this.files = files;
    this.app.isTlsOnly = files !== undefined;
    if (files) this.timer = setInterval(() => this.refresh(), LOOK_MS).unref();
    await this.refresh();
  }

  private async refresh(): Promise<void> {
    const { files, app } = this;
    const version = `${files} ${await Promise.all(files?.map(versionOf) ?? [])}`;
    if (version === this.version) return;
    this.version = version;
    try {
      const [cert, key] = await Promise.all(files?.map((file) => readFile(file, 'utf8')) ?? []);
      if (files !== this.files) return;
      app.certificate = files && new Certificate({ cert: cert ?? '', key: key ?? '' });
      this.problem = app.certificate?.hasExpired ? 'its certificate has expired' : undefined;
    } catch (error) {
      const outcome = app.certificate ? 'The last good one stays' : 'The app is not served';
      this.problem = `cannot use its certificate: ${messageOf(error)}. ${outcome}`;
    }
    if (this.problem) this.onProblem(this.problem);
  }
}
