/** Checks and hashes an image of state.db, as the disk worker does with the file. */
import { Database } from "bun:sqlite";
import { classify } from "../../src/storage/sqlite.ts";
import { hashState, requireSoundState } from "../../src/storage/state-image.ts";
import type { StateImage } from "./drive.ts";

/** Gives the image back, or throws a DamageError. */
export function checkImage(image: StateImage): StateImage {
  try {
    using db = Database.deserialize(image.bytes);
    requireSoundState(db);
    return image;
  } catch (error) {
    throw classify(error, "state");
  }
}

export function hashImage({ bytes }: StateImage): string {
  using db = Database.deserialize(bytes);
  return hashState(db);
}
