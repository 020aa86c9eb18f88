/** Ways to hurt a node's files. */
import { Database } from "bun:sqlite";
import { readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { MAIN } from "../../scripts/support/local-cluster.ts";

export function lose(node, ...names: string[]) {
  for (const name of names) {
    for (const suffix of ["", "-wal", "-shm"])
      rmSync(join(node.dataDir, name) + suffix, { recursive: true, force: true });
  }
}

/** Runs SQL on a database, and leaves all of it in the one file, whose path it returns. */
export function edit(node, name: string, sql = "SELECT 1") {
  const path = join(node.dataDir, name);
  using db = new Database(path);
  db.run(sql);
  db.run("PRAGMA wal_checkpoint(TRUNCATE)");
  return path;
}

export function snapshotOf(node) {
  const directory = join(node.dataDir, "snapshots");
  return join(
    directory,
    readdirSync(directory)
      .sort()
      .findLast((name) => name.endsWith(".snapshot")),
  );
}

/** Flips a bit wherever the file holds `text`. */
export function flip(path: string, text: string) {
  const bytes = readFileSync(path);
  if (!bytes.includes(text)) throw new Error(`${path} does not hold "${text}"`);
  for (let at = bytes.indexOf(text); at >= 0; at = bytes.indexOf(text, at)) bytes[at] ^= 1;
  writeFileSync(path, bytes);
}

export function cutShort(path: string) {
  truncateSync(path, Math.floor(statSync(path).size / 2));
}

/** Runs a node for which a write fails once its file holds 2 MiB, or 4 where the shell counts in larger blocks. */
export const ON_A_SMALL_DISK = ["sh", "-c", 'trap "" XFSZ; ulimit -f 4096; exec "$@"', "sh", process.execPath, MAIN];
