type ErrorPrinter = (where: string, error: unknown) => void;

let print: ErrorPrinter = (where, error) => console.error('loopd: error in %s:', where, error);

/** For an error that has nobody to be thrown to. */
export function printError(where: string, error: unknown): void {
  print(where, error);
}

/** Sends those of this thread somewhere else than the console. */
export function redirectErrors(printer: ErrorPrinter): void {
  print = printer;
}
