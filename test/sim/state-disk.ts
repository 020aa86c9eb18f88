/** state.db, on a simulated drive: real SQLite in memory, of which the drive keeps an image at each commit. */
import { Database } from "bun:sqlite";
import { DamageError } from "../../src/errors.ts";
import type { Applied, Hold, StateDisk } from "../../src/storage/disk.ts";
import { KvStore } from "../../src/storage/kv-store.ts";
import type { Random } from "../support/random.ts";
import { createState } from "../support/state.ts";
import type { Drive, StateImage } from "./drive.ts";
import { checkImage, hashImage } from "./image.ts";
import type { Process } from "./process.ts";
import type { SimSnapshotDisk } from "./snapshot-disk.ts";

const CHECKPOINT_CHANCE = 0.2;
/** Made once, since creating the tables anew for each node would be a tenth of a run's cost. */
const EMPTY_STATE = emptyState();

function emptyState(): Uint8Array {
  const db = new Database(":memory:");
  // Small pages make small images, which are copied at each commit.
  db.run("PRAGMA page_size = 1024");
  const store = new KvStore({ open: () => db } as StateDisk);
  store.open();
  createState(store, 0).fsm.load();
  const bytes = db.serialize();
  store.close();
  return bytes;
}

/** Read after each commit, and so without the checks. */
function appliedIn(db: Database): Applied | undefined {
  const [json] = db.query("SELECT json FROM meta WHERE name = 'applied'").values()[0] ?? [];
  return typeof json === "string" ? JSON.parse(json) : undefined;
}

export class SimStateDisk implements StateDisk {
  readonly #drive: Drive;
  readonly #process: Process;
  readonly #snapshots: SimSnapshotDisk;
  readonly #random: Random;
  #db: Database | undefined;

  constructor(drive: Drive, process: Process, snapshots: SimSnapshotDisk, random: Random) {
    this.#drive = drive;
    this.#process = process;
    this.#snapshots = snapshots;
    this.#random = random;
    process.onExit.add(() => this.#db?.close());
  }

  open(): Database {
    if (this.#drive.stateDamaged) throw new DamageError("state", "state.db is damaged");
    this.#db = Database.deserialize(this.#drive.states.at(-1)?.bytes ?? EMPTY_STATE);
    return this.#db;
  }

  setAside(): void {
    this.#drive.states = [];
    this.#drive.stateDamaged = this.#drive.stateFlipped = false;
  }

  install(close: () => void, attach: (db: Database) => void): Promise<void> {
    const drive = this.#drive;
    return this.#snapshots.extract(async (image) => {
      // The switch blocks the real event loop, so a crash can come between its steps but nothing else can.
      const step = (job: "removing the state" | "moving the new state into place", states: StateImage[]): void => {
        if (this.#process.alive) drive.onStep(`before ${job}`);
        if (this.#process.alive) drive.states = states;
        if (this.#process.alive) drive.onStep(`after ${job}`);
      };
      step("removing the state", []);
      step("moving the new state into place", [image]);
      if (this.#process.alive) {
        close();
        attach(this.open());
      }
      // Clearing up takes further turns of the event loop, in which the new state is already in use.
      await drive.perform(this.#process, "reading", () => {});
    });
  }

  rebuild(): Database {
    throw new Error("A simulated state never has an older format");
  }

  committed(hold: Hold): void {
    const [drive, process, db] = [this.#drive, this.#process, this.#db as Database];
    drive.requireRoom();
    const image = { bytes: db.serialize(), applied: appliedIn(db) };
    drive.performAtOnce(process, "committing the state", () => drive.states.push(image));
    if (!this.#random.chance(CHECKPOINT_CHANCE)) return;
    process.after(drive.latencyMs, "disk", () => {
      try {
        process.after(drive.latencyMs, "disk", hold());
        drive.states = drive.states.slice(-1);
      } catch (error) {
        this.onFailure(error);
      }
    });
  }

  /** Told when a checkpoint fails. */
  onFailure: (error: unknown) => void = () => {};

  async hash(onPinned: () => void): Promise<string> {
    const drive = this.#drive;
    const image = await drive.perform(this.#process, "reading", () => drive.states.at(-1) as StateImage);
    onPinned();
    return drive.perform(this.#process, "hashing", () => hashImage(drive.stateFlipped ? checkImage(image) : image));
  }
}
