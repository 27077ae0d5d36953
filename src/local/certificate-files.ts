import { type App, Certificate } from '../proxy/index.js';
import { readBytes } from '../settings/text-file.js';
import { messageOf } from '../support/errors.js';
import { versionOf } from './file-watch.js';

const LOOK_MS = 500;
export const EXPIRED = 'its certificate has expired';

export async function readCertificate(files: readonly [string, string]): Promise<Certificate> {
  const [cert = '', key = ''] = await Promise.all(files.map(async (file) => (await readBytes(file)).toString()));
  return new Certificate({ cert, key });
}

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
      const certificate = files && (await readCertificate(files));
      if (files !== this.files) return;
      app.certificate = certificate;
      this.problem = certificate?.hasExpired ? EXPIRED : undefined;
    } catch (error) {
      const outcome = app.certificate ? 'The last good one stays' : 'The app is not served';
      this.problem = `cannot use its certificate: ${messageOf(error)}. ${outcome}`;
    }
    if (this.problem) this.onProblem(this.problem);
  }
}
