/**
 * The format of snapshots and backups: an image of state.db, then JSON that describes it, then a footer with the JSON's
 * length (4 bytes), the xxHash64 of all before the footer (8 bytes), and a mark (8 bytes). Numbers are big-endian.
 */
import { Database } from "bun:sqlite";
import {
  appendFileSync,
  closeSync,
  existsSync,
  fstatSync,
  openSync,
  readSync,
  renameSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname } from "node:path";
import { DamageError, invariant } from "../errors.ts";
import { FORMAT_VERSION } from "../versions.ts";
import { createChecksum } from "./checksum.ts";
import { flush } from "./data-dir.ts";
import type { Applied, Snapshot } from "./disk.ts";
import { classify, formatOf, openDatabase, requireKnownFormat } from "./sqlite.ts";
import { readApplied, requireSoundState } from "./state-image.ts";

const MARK = "CONCORD\n";
const FOOTER_BYTES = 20;
const BLOCK_BYTES = 1024 * 1024;

interface Trailer {
  snapshot: Snapshot;
  imageBytes: number;
  checksum: bigint;
}

/** Copies the committed state into a new, sealed file. All of it is checked, since the log is cut once it exists. */
export function writeSnapshot(statePath: string, path: string): Snapshot {
  writeFileSync(path, "", { mode: 0o600 });
  try {
    using state = openDatabase(statePath, "state");
    // The copy is flushed once, by `publish`.
    state.run("PRAGMA synchronous = OFF");
    state.run("VACUUM INTO ?", [path]);
    using copy = new Database(path, { readonly: true });
    requireSoundState(copy);
  } catch (error) {
    // Somebody has cleared the directory meanwhile. That is a lost snapshot, and not a damaged state.
    if (!existsSync(path)) throw damaged("it was deleted while it was being made");
    throw classify(error, "state");
  }
  return seal(path);
}

/** Turns an image of state.db into a snapshot. */
export function seal(path: string): Snapshot {
  const { format, applied } = describeImage(path);
  const description = Buffer.from(JSON.stringify({ format, applied }));
  appendFileSync(path, description);
  const size = statSync(path).size;
  const footer = Buffer.alloc(FOOTER_BYTES);
  footer.writeUInt32BE(description.length);
  footer.writeBigUInt64BE(
    withFile(path, "r", (file) => checksumOf(file, size)),
    4,
  );
  footer.write(MARK, 12);
  appendFileSync(path, footer);
  return { ...applied, size: size + FOOTER_BYTES };
}

/** Reads the description without checking the image. */
export function describeSnapshot(path: string): Snapshot {
  return withFile(path, "r", readTrailer).snapshot;
}

export function checkSnapshot(path: string): Snapshot {
  return withFile(path, "r", (file) => verify(file, readTrailer(file), () => {}));
}

/** Checks a snapshot while it copies the image to `target`, which is then a flushed state.db. */
export function extractImage(path: string, target: string): Snapshot {
  const snapshot = withFile(path, "r", (file) =>
    withFile(target, "w", (copy) => {
      const trailer = readTrailer(file);
      return verify(file, trailer, (block, offset) => {
        writeFileSync(copy, block.subarray(0, Math.max(0, trailer.imageBytes - offset)));
      });
    }),
  );
  openDatabase(target, "state").close();
  flush(target);
  return snapshot;
}

/** Gives a finished file its name, so that a crash leaves all of it or none. */
export function publish(path: string, target: string): void {
  flush(path);
  renameSync(path, target);
  flush(dirname(target));
}

function describeImage(path: string): { format: number; applied: Applied } {
  using image = new Database(path, { readonly: true });
  const applied = readApplied(image);
  invariant(applied, "a snapshot is made of a state that has applied something");
  return { format: formatOf(image), applied };
}

function readTrailer(file: number): Trailer {
  const { size } = fstatSync(file);
  const footer = readAt(file, Math.max(0, size - FOOTER_BYTES), FOOTER_BYTES);
  if (footer.toString("latin1", 12) !== MARK) throw damaged("it is cut short, or not a Concordance backup");
  const length = footer.readUInt32BE();
  const imageBytes = size - FOOTER_BYTES - length;
  const description = imageBytes > 0 && length < BLOCK_BYTES ? parse(readAt(file, imageBytes, length)) : undefined;
  if (!description) throw damaged("its description cannot be read");
  const trailer = { snapshot: { ...description.applied, size }, imageBytes, checksum: footer.readBigUInt64BE(4) };
  if (!(description.format <= FORMAT_VERSION)) {
    // One flipped bit must not pass for a newer format.
    verify(file, trailer, () => {});
    requireKnownFormat("The snapshot", description.format);
  }
  return trailer;
}

function parse(json: Buffer): { format: number; applied: Applied } | undefined {
  try {
    const description = JSON.parse(json.toString());
    return Number.isInteger(description.applied.index) ? description : undefined;
  } catch {
    return undefined;
  }
}

function verify(file: number, trailer: Trailer, onBlock: (block: Buffer, offset: number) => void): Snapshot {
  const { snapshot, checksum } = trailer;
  if (checksumOf(file, snapshot.size - FOOTER_BYTES, onBlock) !== checksum) throw damaged("it fails its checksum");
  return snapshot;
}

function checksumOf(file: number, length: number, onBlock?: (block: Buffer, offset: number) => void): bigint {
  const checksum = createChecksum();
  const buffer = Buffer.allocUnsafe(BLOCK_BYTES);
  for (let offset = 0; offset < length; ) {
    const block = buffer.subarray(0, readSync(file, buffer, 0, Math.min(BLOCK_BYTES, length - offset), offset));
    if (block.length === 0) throw damaged("it is cut short");
    checksum.update(block);
    onBlock?.(block, offset);
    offset += block.length;
  }
  return checksum.digest();
}

function readAt(file: number, offset: number, length: number): Buffer {
  const buffer = Buffer.alloc(length);
  readSync(file, buffer, 0, length, offset);
  return buffer;
}

function withFile<T>(path: string, flags: string, use: (file: number) => T): T {
  const file = openSync(path, flags, 0o600);
  try {
    return use(file);
  } finally {
    closeSync(file);
  }
}

function damaged(cause: string): DamageError {
  return new DamageError("snapshot", `The snapshot is damaged: ${cause}`);
}
