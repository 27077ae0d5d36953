import { describeLimit, type Limit } from '../support/limits.js';
import type { AppStatus } from './app-status.js';

export function withLimit(status: AppStatus, limitedBy: Limit | undefined): AppStatus {
  if (!limitedBy) return status;
  return {
    ...status,
    limitedBy,
    problem: [`it is being limited: ${describeLimit(limitedBy)}`, status.problem ?? []].flat().join('; '),
  };
}
