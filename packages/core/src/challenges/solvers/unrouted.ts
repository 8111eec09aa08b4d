/** The `cause` of a trial that failed on a route which was only inferred from the server's configuration. */
export class Unrouted extends Error {
  readonly names: string[];

  constructor(names: string[]) {
    super(`No challenge route for ${names.join(", ")}`);
    this.names = names;
  }
}

/** The names that a challenge route of ours may help, after this failure. */
export function unroutedBy(error: unknown): string[] | undefined {
  return error instanceof Error && error.cause instanceof Unrouted ? error.cause.names : undefined;
}
