/** What must be true of a data directory before `restore` replaces what it holds. */
import { accessSync, constants, existsSync, realpathSync, renameSync, statSync } from "node:fs";
import { join } from "node:path";
import { FatalError } from "../errors.ts";
import { nodeFilesIn, snapshotName } from "./data-dir.ts";

/** Finds what would stop a restore halfway, and changes nothing. `index` is that of the snapshot that it will write. */
export function requireReplaceable(dataDir: string, index: number): void {
  const refuse = (path: string, cause: string): never => {
    throw new FatalError(`Cannot restore into ${dataDir}: ${path} ${cause}. Nothing was changed.`);
  };
  const snapshots = join(dataDir, "snapshots");
  for (const path of [dataDir, snapshots].filter(existsSync)) {
    if (!statSync(path).isDirectory()) refuse(path, "is not a directory");
    if (!isWritable(path)) refuse(path, "cannot be written by this user");
  }
  for (const path of [...nodeFilesIn(dataDir), join(snapshots, snapshotName(index))].filter(existsSync)) {
    if (statSync(path).isDirectory()) refuse(path, "is a folder, and a node needs that name for a file. Move it away");
  }
}

/** Renames a backup that stands under a name which the node will write or delete, and returns where it is now. */
export function keepSource(dataDir: string, file: string): string | undefined {
  const source = realpathSync(file);
  const path = nodeFilesIn(dataDir).find((each) => existsSync(each) && realpathSync(each) === source);
  if (!path) return undefined;
  let target = `${path}.backup`;
  for (let copy = 2; existsSync(target); copy++) target = `${path}.${copy}.backup`;
  renameSync(path, target);
  return target;
}

/** The user that owns the directory, if that is not the one running this. */
export function otherOwnerOf(dataDir: string): number | undefined {
  const owner = existsSync(dataDir) ? statSync(dataDir).uid : undefined;
  return process.geteuid === undefined || owner === process.geteuid() ? undefined : owner;
}

function isWritable(directory: string): boolean {
  try {
    accessSync(directory, constants.R_OK | constants.W_OK | constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
