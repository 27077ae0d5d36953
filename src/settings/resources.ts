import { listOf, scalar, type Value } from './values.js';

export const RESOURCE_NAMES = ['cpu', 'memory'] as const;
export type ResourceName = (typeof RESOURCE_NAMES)[number];

/** Kubernetes' quantities, such as `100m` and `64Mi`. */
export type Requests = Readonly<Partial<Record<ResourceName, string>>>;

export const GIB = 2 ** 30;

const QUANTITY = /^(\+?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)([KMGTPE]i|[numkMGTPE])?$/;
/** Below these, a unit was forgotten or mistaken: `64m` of memory is a part of one byte. */
const LEAST = { cpu: 0.001, memory: 2 ** 20 };

/** In cores or in bytes. 0 for none, and for text that is no quantity. */
export function amountOf(quantity: string | undefined): number {
  const [, number = '0', unit = ''] = QUANTITY.exec(quantity ?? '') ?? [];
  if (unit.length === 2) return Number(number) * 1024 ** ('KMGTPE'.indexOf(unit.charAt(0)) + 1);
  const power = unit === '' ? 0 : 'num kMGTPE'.indexOf(unit) - 3;
  return power < 0 ? Number(number) / 1000 ** -power : Number(number) * 1000 ** power;
}

const request = scalar('a request such as cpu=10m or memory=64Mi', (written): Requests | undefined => {
  const [, key = '', quantity] = /^(\w+)\s*[=:]\s*(\S+)$/.exec(written) ?? [];
  const name = RESOURCE_NAMES.find((one) => one === key.toLowerCase());
  return name && amountOf(quantity) >= LEAST[name] ? { [name]: quantity } : undefined;
});

export const requests: Value<Requests> = listOf(request)
  .refine((all) => new Set(all.flatMap(Object.keys)).size === all.length, 'a resource is named twice')
  .transform((all) => Object.assign({}, ...all));

export const DEFAULT_MEMORY_BUDGET = '384Mi';
const LEAST_BUDGET = 8 * 2 ** 20;

/** In bytes. */
export const memoryBudget = scalar('an amount of memory such as 256Mi or 1Gi, of at least 8Mi', (written) =>
  amountOf(written) >= LEAST_BUDGET ? amountOf(written) : undefined,
);
