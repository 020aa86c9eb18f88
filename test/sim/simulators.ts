/** Chooses between the simulation of one cluster and that of several shards. */
import { simulate } from "./run.ts";

/** The second is loaded only when it is wanted. */
export async function simulatorOf(shards = false): Promise<typeof simulate> {
  return shards ? (await import(new URL("./shards/run.ts", import.meta.url).href)).simulateShards : simulate;
}
