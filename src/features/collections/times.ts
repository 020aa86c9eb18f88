/** Catches a time that was given in seconds, which would otherwise pass for one in 1970. */
import * as field from "../../api/fields.ts";
import { invalid } from "../../errors.ts";

/** A time below this was probably given in seconds: as milliseconds, it is before 1974. */
export const LOOKS_LIKE_SECONDS = 1e11;
/** As seconds, this is in 2001. A bound below it, such as 0, only means "from the start". */
const RECENT_SECONDS = 1e9;

/** One end of a range that is read. */
export function boundOf(name: string, given: number | string | undefined): number | undefined {
  if (typeof given === "number" && given >= RECENT_SECONDS && given < LOOKS_LIKE_SECONDS)
    throw invalid(`${name}, ${given}, looks like seconds: give epoch milliseconds.`);
  return given === undefined ? undefined : field.dateOf(given);
}
