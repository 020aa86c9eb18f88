/** The other end of a WorkerThread: all disk work that could hold up the event loop. */
import type { Database } from "bun:sqlite";
import { DamageError, invariant, messageOf } from "../errors.ts";
import { unpackEntries } from "../raft/packing.ts";
import { FORMAT_VERSION } from "../versions.ts";
import { withDescriptors } from "./descriptors.ts";
import { LogWriter } from "./log-writer.ts";
import { checkSnapshot, extractImage, publish, writeSnapshot } from "./snapshot-file.ts";
import { classify, openDatabase } from "./sqlite.ts";
import { hashState, requireSoundState } from "./state-image.ts";

declare const self: Worker;

export type Jobs = ReturnType<typeof createJobs>;
export type JobReply = { result?: unknown; failure?: { message: string; file?: DamageError["file"] } } | undefined;

function createJobs() {
  let log: LogWriter | undefined;
  let pinned: Database | undefined;
  return {
    checkSnapshot,
    extractImage,
    publish,
    writeSnapshot,
    checkpoint,

    ready(): void {},

    openLog(path: string): void {
      log ??= new LogWriter(path);
      log.settle();
    },

    writeLog(path: string, restAsJson: string, entries: Uint8Array): { hasGarbage: boolean; tookMs: number } {
      log ??= new LogWriter(path);
      const startedAt = performance.now();
      const hasGarbage = log.write({ ...JSON.parse(restAsJson), entries: unpackEntries(entries) });
      return { hasGarbage, tookMs: performance.now() - startedAt };
    },

    /** Begins a read transaction, which goes on seeing the state as it is now. */
    pinState(path: string): void {
      pinned?.close();
      pinned = openDatabase(path, "state");
      pinned.run("BEGIN; SELECT count(*) FROM meta");
    },

    hashPinnedState(): string {
      using db = pinned;
      pinned = undefined;
      invariant(db, "the state is pinned before it is hashed");
      requireSoundState(db);
      return hashState(db);
    },

    close(): void {
      log?.close();
    },
  };
}

/** Copies the WAL into state.db. Only `reset`, which needs the writer to stand still, makes the WAL start over. */
function checkpoint(path: string, reset: boolean, keptWalBytes: number): void {
  using db = openDatabase(path, "state");
  db.run(`PRAGMA busy_timeout = 0; PRAGMA journal_size_limit = ${keptWalBytes}`);
  const outcome = db.query<{ busy: number }, []>(`PRAGMA wal_checkpoint(${reset ? "RESTART" : "PASSIVE"})`).get();
  // The first write to a new WAL flushes its header. Making it here spares the event loop that flush.
  if (reset && outcome?.busy === 0) db.run(`PRAGMA user_version = ${FORMAT_VERSION}`);
}

const jobs = createJobs();

self.onmessage = ({ data: [file, name, args] }: MessageEvent<[DamageError["file"], keyof Jobs, never[]]>) => {
  let reply: JobReply;
  try {
    const result = withDescriptors(() => (jobs[name] as (...args: never[]) => unknown)(...args));
    if (result !== undefined) reply = { result };
  } catch (error) {
    const failure = classify(error, file);
    reply = {
      failure: { message: messageOf(failure), file: failure instanceof DamageError ? failure.file : undefined },
    };
  }
  self.postMessage(reply);
};
self.postMessage("listening");
