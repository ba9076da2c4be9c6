/** What every subcommand is given. */
export interface CommonOptions {
  readonly config?: string | undefined;
  readonly stateDir?: string | undefined;
  readonly json?: boolean | undefined;
}
