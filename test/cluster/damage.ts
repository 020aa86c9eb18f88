/** Ways to hurt a node's files. */
import { Database } from "bun:sqlite";
import { readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { checksumRow } from "../../src/storage/checksum.ts";
import { MAIN } from "../support/local-cluster.ts";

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

/** Gives a key another value under a right checksum, as faulty memory would before the write. */
export function forge(node, key: string, value: string) {
  {
    using db = new Database(join(node.dataDir, "state.db"));
    const { checksum: _, ...row } = { ...db.query("SELECT * FROM kv WHERE key = ?").get(key), value };
    db.run("UPDATE kv SET value = ?, checksum = ? WHERE key = ?", [value, checksumRow(Object.values(row)), key]);
  }
  edit(node, "state.db");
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

/** Flips a bit wherever the pages of one table or index hold `text`. */
export function flipIn(path: string, tree: string, text: string) {
  const bytes = readFileSync(path);
  const pageBytes = bytes.readUInt16BE(16);
  using db = new Database(path);
  const pages = db.query("SELECT pageno FROM dbstat WHERE name = ?").values(tree).flat();
  db.close();
  let flips = 0;
  for (let at = bytes.indexOf(text); at >= 0; at = bytes.indexOf(text, at + 1)) {
    if (!pages.includes(Math.floor(at / pageBytes) + 1)) continue;
    bytes[at] ^= 1;
    flips++;
  }
  if (flips === 0) throw new Error(`${tree} does not hold "${text}"`);
  writeFileSync(path, bytes);
}

export function flipAt(path: string, offset: number) {
  const bytes = readFileSync(path);
  bytes[offset] ^= 1;
  writeFileSync(path, bytes);
}

export function cutShort(path: string) {
  truncateSync(path, Math.floor(statSync(path).size / 2));
}

/** Runs a node for which a write fails once its file holds 2 MiB, or 4 where the shell counts in larger blocks. */
export const ON_A_SMALL_DISK = ["sh", "-c", 'trap "" XFSZ; ulimit -f 4096; exec "$@"', "sh", process.execPath, MAIN];
