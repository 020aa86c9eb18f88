/** Writes a file either whole or not at all. */
import { existsSync } from "node:fs";
import { open, rename, rm, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { CliError } from "./exit.ts";

/**
 * `fill` writes to a temporary file, which is renamed to `file` once all of it is on disk. Only its owner may read it.
 */
export async function writeWhole<Result>(
  file: string,
  replace: boolean | undefined,
  fill: (write: (data: string | Uint8Array) => Promise<void>, partial: string) => Promise<Result>,
): Promise<Result> {
  await checkTarget(file, replace);
  const partial = `${file}.${crypto.randomUUID().slice(0, 8)}.partial`;
  try {
    await using handle = await open(partial, "wx", 0o600).catch((error: NodeJS.ErrnoException) => {
      throw new CliError("badInput", `Cannot make a file in ${dirname(file)} (${error.code}).`);
    });
    const result = await fill((data) => handle.writeFile(data), partial);
    await handle.sync();
    await checkTarget(file, replace);
    await rename(partial, file);
    await using directory = await open(dirname(file));
    await directory.sync();
    return result;
  } finally {
    await rm(partial, { force: true });
  }
}

async function checkTarget(file: string, replace: boolean | undefined): Promise<void> {
  if (!existsSync(file)) return;
  if (!(await stat(file)).isFile()) throw new CliError("badInput", `${file} is not a plain file.`);
  if (!replace) throw new CliError("badInput", `${file} already exists; pass --force to replace it.`);
}
