/** Decides where each key of a file goes, and refuses any that a node would refuse for its name or size. */
import { RawJson } from "../../client/index.ts";
import { SyntaxChecker } from "../../json/syntax.ts";
import { LIMITS } from "../../limits.ts";
import { keyProblem, namespaceProblem } from "../../namespace/grammar.ts";
import { count } from "../../plural.ts";
import { isNamespace } from "../namespaces.ts";
import { FileError, type Item, type Warn } from "./document.ts";

export interface PlaceOptions {
  stripPrefix?: string;
  addPrefix?: string;
  keepLeased?: boolean;
}

export interface PlacedKey {
  /** Where a key from a file was found. */
  line?: number;
  namespace: string;
  key: string;
  value: RawJson;
  expiresAt: number | undefined;
  sources: string[];
}

/** `target` is a namespace, a bare tenant, or undefined for the namespaces that an export names. */
export function placeItems(items: Item[], target: string | undefined, options: PlaceOptions, warn: Warn): PlacedKey[] {
  const { stripPrefix = "", addPrefix = "", keepLeased } = options;
  checkOrigins(items, target);
  const lines = new Map<string, number>();
  return leaveOutEnded(
    items.filter(({ isFolder }) => !isFolder),
    keepLeased === true,
    warn,
  ).map((item): PlacedKey => {
    const { line, json, expiresAt, sources = [] } = item;
    if (!item.key.startsWith(stripPrefix))
      throw new FileError(line, `"${item.key}" does not start with --strip-prefix`);
    const namespace = destination(item, target);
    const key = addPrefix + item.key.slice(stripPrefix.length);
    checkLimits(item, namespace, key);
    const earlier = lines.get(`${namespace}\n${key}`);
    if (earlier !== undefined) throw new FileError(line, `"${key}" is already set on line ${earlier}; remove one`);
    lines.set(`${namespace}\n${key}`, line);
    return { line, namespace, key, value: new RawJson(json), expiresAt, sources };
  });
}

/** Keys from several namespaces, or several tenants, are never merged into one. */
function checkOrigins(items: Item[], target: string | undefined): void {
  if (target === undefined) return;
  const [kind, wider] = isNamespace(target) ? ["namespace", "tenant:ID or all"] : ["tenant", "all"];
  const originOf = (item?: Item): string | undefined =>
    kind === "tenant" ? item?.namespace?.split("/")[0] : item?.namespace;
  const stray = items.find((item) => originOf(item) !== originOf(items[0]));
  if (stray) throw new FileError(stray.line, `a second ${kind} starts here; to keep them apart, import into ${wider}`);
}

function destination({ namespace, line }: Item, target: string | undefined): string {
  if (target && isNamespace(target)) return target;
  if (namespace === undefined) {
    throw new FileError(line, "this key names no namespace; import into one, such as tenant:acme/settings");
  }
  return target === undefined ? namespace : namespace.replace(/^[^/]*/, () => target);
}

/**
 * Leaves out keys that have expired, and keys that were on a lease. A leased key usually marks a running process, and
 * since the lease is not imported, the key would stay for ever.
 */
function leaveOutEnded(items: Item[], keepLeased: boolean, warn: Warn): Item[] {
  const now = Date.now();
  const groups = Object.groupBy(items, ({ leased, expiresAt = Infinity }) =>
    leased && !keepLeased ? "leased" : expiresAt <= now ? "expired" : "kept",
  );
  const skip = (skipped: Item[] | undefined, reason: string): void => {
    if (skipped?.[0]) warn(skipped[0].line, `skipping ${count(skipped.length, "key")} ${reason}`);
  };
  skip(groups.leased, "on a lease; --keep-leased imports such keys for good");
  skip(groups.expired, "whose expiry has passed");
  return groups.kept ?? [];
}

function checkLimits({ line, json }: Item, namespace: string, key: string): void {
  const [badNamespace, badKey] = [namespaceProblem(namespace), keyProblem(key)];
  if (badNamespace) throw new FileError(line, `the namespace ${badNamespace}`);
  if (badKey) throw new FileError(line, `the key "${key.slice(0, 80)}" ${badKey}`);
  if (Buffer.byteLength(json) > LIMITS.valueBytes) {
    throw new FileError(line, `the value of "${key}" is over the limit of ${LIMITS.valueBytes} bytes`);
  }
  if (depthOf(json) > LIMITS.valueDepth) {
    throw new FileError(line, `the value of "${key}" is nested more than ${LIMITS.valueDepth} deep`);
  }
}

function depthOf(json: string): number {
  const checker = new SyntaxChecker(json);
  checker.value();
  return checker.depth;
}
