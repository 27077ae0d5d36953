import { type Named, namedBy } from '../api/objects.js';
import { Releaser, termsIn } from './release/index.js';
import { AppKeeper, type SteeringContext } from './steering/index.js';

const SOON_MS = 250;
const UNREAD_MS = 5000;

/** Has each Service kept as its annotations ask, or released. It lives for one term of leadership. */
export class Reconciler {
  private readonly keeper: AppKeeper;
  private readonly releaser: Releaser;

  constructor(
    private readonly context: SteeringContext,
    enqueue: (key: string) => void,
  ) {
    const { cluster, announcer } = context;
    this.keeper = new AppKeeper(context, enqueue);
    const tell = (app: Named, what: string): void => announcer.tell(app, 'settings', `releasing: ${what}`);
    this.releaser = new Releaser(cluster, { isDryRun: false, terms: () => termsIn(cluster), tell });
  }

  /** Resolves with when to look again, if nothing else asks for it. */
  async reconcile(key: string): Promise<number | undefined> {
    const { cluster } = this.context;
    const app = namedBy(key);
    const service = cluster.managedService(app);
    if (cluster.published(app)?.isLaterFormat || !cluster.isWatched(app.namespace)) return undefined;
    if (!service) return cluster.unreadIn(app.namespace) ? UNREAD_MS : this.release(app);
    this.releaser.forget(app);
    return this.keeper.keep(service);
  }

  private async release(app: Named): Promise<number | undefined> {
    this.keeper.forget(app);
    if (!(await this.releaser.step(app))) return SOON_MS;
    this.keeper.freeHosts(app);
    return undefined;
  }
}
