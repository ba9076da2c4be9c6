import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

export interface Mail {
  /** A crash can make an event send its mail again. The id is then the same. */
  id: string;
  to: string;
  text: string;
}

export type Mailer = (mail: Mail) => Promise<void>;

/** Stands in for a mail service. Each mail is a file, so one that is sent twice arrives once. */
export const mailToFolder: Mailer = async ({ id, to, text }) => {
  const folder = process.env.MAIL_DIR ?? 'mail';
  await mkdir(folder, { recursive: true });
  await writeFile(join(folder, `${id}.txt`), `To: ${to}\n\n${text}\n`);
};
