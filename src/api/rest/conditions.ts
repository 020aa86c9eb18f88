/** If-Match and If-None-Match: reading the headers, and what they make of a read. A write's are checked as it applies. */
import { ApiError } from "../../errors.ts";
import { ETAG, namesState, seqOfTag } from "../../fsm/etag.ts";
import type { Preconditions } from "../call.ts";
import type { TaggedJson } from "../results.ts";

export function preconditionsOf(headers: Headers): Preconditions | undefined {
  const [ifMatch, ifNoneMatch] = [headers.get("if-match"), headers.get("if-none-match")];
  if (ifMatch === null && ifNoneMatch === null) return undefined;
  return { ifMatch: parseTags(ifMatch, false), ifNoneMatch: parseTags(ifNoneMatch, true) };
}

/** Whether the client holds this very body already. Throws if it has asked for another state. */
export function isUnchanged(
  { etag, seq, version }: TaggedJson,
  { ifMatch = "*", ifNoneMatch }: Preconditions,
): boolean {
  if (ifMatch !== "*" && !namesState(ifMatch, etag)) {
    const details = { currentVersion: version, currentSeq: seq, header: "If-Match" };
    throw new ApiError("cas_conflict", `If-Match names another state; the key is at seq ${seq}.`, details);
  }
  return ifNoneMatch === "*" || (ifNoneMatch?.includes(etag) ?? false);
}

/** A tag that this server cannot have given out matches nothing. */
function parseTags(header: string | null, weakMatches: boolean): "*" | string[] | undefined {
  if (header === null || header.trim() === "*") return header === null ? undefined : "*";
  return header.split(",").flatMap((quoted) => {
    const [, weak, tag = ""] = /^(W\/)?"?([^"]*)"?$/.exec(quoted.trim()) ?? [];
    const isOurs = ETAG.test(tag) && Number.isSafeInteger(seqOfTag(tag));
    return isOurs && (weakMatches || !weak) ? [tag.replace(/^0+(?=\d)/, "")] : [];
  });
}
