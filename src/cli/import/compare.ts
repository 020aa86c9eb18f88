/** Compares the keys of an import with those stored, so that running it again writes nothing and wakes no watcher. */

import { readMany } from "../../bulk/read-many.ts";
import { type ConcordanceClient, type Entry, RawJson } from "../../client/index.ts";
import { SyntaxChecker } from "../../json/syntax.ts";
import { sameValue } from "../../json/tree.ts";
import type { PlacedKey } from "./place.ts";

export interface ImportStep extends PlacedKey {
  action: "create" | "update" | "unchanged" | "skip";
}

interface CompareOptions {
  skipExisting?: boolean;
  /** Expiries that are no further apart count as the same. */
  expiryJitterMs?: number;
  onProgress?(compared: number): void;
}

export async function compare(
  client: ConcordanceClient,
  keys: PlacedKey[],
  options: CompareOptions,
): Promise<ImportStep[]> {
  const steps: ImportStep[] = [];
  for await (const stored of readMany(client, keys, { schema: RawJson })) {
    const key = keys[steps.length] as PlacedKey;
    steps.push({ ...key, action: actionFor(key, stored, options) });
    if (steps.length % 1000 === 0) options.onProgress?.(steps.length);
  }
  return steps;
}

function actionFor(
  wanted: PlacedKey,
  stored: Entry<RawJson> | null,
  { skipExisting, expiryJitterMs = 0 }: CompareOptions,
): ImportStep["action"] {
  if (!stored) return "create";
  const [storedEnd, wantedEnd] = [stored.expiresAt ?? Infinity, wanted.expiresAt ?? Infinity];
  const isSame =
    sameValue(plain(stored.value), plain(wanted.value)) &&
    (storedEnd === wantedEnd || Math.abs(storedEnd - wantedEnd) <= expiryJitterMs) &&
    stored.lease === undefined &&
    wanted.sources.every((source) => stored.sources?.includes(source));
  if (isSame) return "unchanged";
  return skipExisting ? "skip" : "update";
}

/** Without white space, and with escapes spelled one way, since the readers do not keep their spelling. Numbers keep theirs. */
function plain({ text }: RawJson): string {
  const respell = (escaped: string): string => JSON.stringify(JSON.parse(`"${escaped}"`)).slice(1, -1);
  return new SyntaxChecker(text).value().replace(/\\ud[89ab]..\\ud[c-f]..|\\u....|\\./gi, respell);
}
