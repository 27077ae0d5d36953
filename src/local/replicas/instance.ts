import type { Address } from '../../support/address.js';

interface Common {
  readonly port: number | undefined;
  readonly readyPath: string | undefined;
  readonly isHttp2: boolean;
  /** The server's side of `tcp-ports`. Missing if there are none, so that a container's digest stays the same. */
  readonly tcpPorts?: readonly number[] | undefined;
}

export interface ProcessRecipe extends Common {
  readonly kind: 'process';
  readonly command: readonly string[];
  readonly stopCommand: readonly string[] | undefined;
  readonly cwd: string;
  readonly env: Readonly<Record<string, string>>;
}

export interface ContainerRecipe extends Common {
  readonly kind: 'container';
  readonly container: string;
}

export interface ImageRecipe extends Common {
  readonly kind: 'image';
  readonly image: string;
  readonly env: Readonly<Record<string, string>>;
}

/** All that makes one replica differ from another. When it changes, replicas are replaced. */
export type Recipe = ProcessRecipe | ContainerRecipe | ImageRecipe;

/** Where a server is expected to listen. */
export interface Place {
  /** The port as the server knows it. A container may have none. */
  readonly port: number | undefined;
  /** Any one of them will do. */
  readonly addresses: readonly Address[];
  /** A relay stands before it, which accepts connections whether the server does or not. */
  readonly isRelayed: boolean;
  /** Why it has no addresses, if it may listen all the same. */
  readonly blocker?: string;
}

/** How an instance ended without being told to. */
export interface Ending {
  /** Goes on from the replica's name: "exited with code 1". */
  readonly cause: string;
  /**
   * After `finished`, another try would do the same. After `stopped`, somebody else has ended it. After `quit`, it was
   * ready, and has exited with 0, as some servers do when they are idle.
   */
  readonly kind: 'crashed' | 'finished' | 'stopped' | 'quit';
}

export interface CommandResult {
  /** Missing if it did not run to its end. */
  readonly code?: number | undefined;
  /** Goes on from the command's name: `exits with code 1: "LOADING"`. */
  readonly how: string;
}

/** One run of a process or a container: what a replica is made of. */
export interface Instance {
  /** Rejects with an error whose message is the cause. It is called once, before anything else. */
  start(): Promise<Place>;
  /** Resolves when nothing is left of it, and never rejects. It may be called during `start`. */
  stop(timeoutMs: number): Promise<void>;
  /** In place of `stop` when Wakegate is done with the app, for what belongs to somebody else. */
  leave?(timeoutMs: number): Promise<void>;
  freeze(): Promise<void>;
  thaw(): Promise<void>;
  /** Where it listens now. An engine may publish a port some time after the start. */
  locate?(): Promise<Place>;
  /** By which port a further one is reached at this host, where that is another number. */
  portFor?(port: number, host: string): number | undefined;
  /** Runs a command beside it, with its `PORT`. It never rejects. */
  execute(command: readonly string[], timeoutMs: number): Promise<CommandResult>;
  /** Why it fails a health check of its own, if it does. */
  checkHealth?(isStarting: boolean): Promise<string | undefined>;
  /** What can be seen of why its port is not open, in words that lead to the fix. */
  explainClosedPort(): Promise<string | undefined>;
  /** The line of its output that says the most about a failure. */
  lastWords(): Promise<string | undefined>;
}

export interface InstanceOwner {
  readonly id: string;
  readonly readyAt: number | undefined;
  /** Another app needs what it has, so nothing of it may stay. */
  readonly takesTurns: boolean;
  onEnded(ending: Ending): void;
}

export type Launcher = (recipe: Recipe, owner: InstanceOwner) => Instance;
