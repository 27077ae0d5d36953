import { tcpProbe } from '../../../support/probe.js';
import { PROXY_PORTS } from '../../names.js';

/** The chart's NetworkPolicy admits it in the same rule as the range of the apps' ports. */
const SHARED_PORT = 8080;
const FAILURES_TO_BELIEVE = 3;

/** Some network plugins ignore `endPort`. The chart's NetworkPolicy then closes all ports of the range but the first. */
export class PortRangeCheck {
  private failures = 0;

  constructor(private readonly isInUse: (port: number) => boolean) {}

  get isClosed(): boolean {
    return this.failures >= FAILURES_TO_BELIEVE;
  }

  /** Whether the next check should come soon. */
  get isInDoubt(): boolean {
    return this.failures > 0;
  }

  /** A connection to an app's port could wake it. A free port refuses, unless a policy drops the packet first. */
  async check(host: string): Promise<void> {
    const [first, last] = PROXY_PORTS;
    let port = last;
    while (port > first && this.isInUse(port)) port--;
    const [shared, free] = await Promise.all([tcpProbe({ host, port: SHARED_PORT }), tcpProbe({ host, port })]);
    if (shared === 'accepted') this.failures = free === 'silent' ? this.failures + 1 : 0;
  }
}
