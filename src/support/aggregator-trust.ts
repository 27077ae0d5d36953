/** How the API server proves itself when it passes a request on. */
export interface AggregatorTrust {
  readonly ca: string;
  /** Empty for any name that the authority has signed. */
  readonly names: readonly string[];
}
