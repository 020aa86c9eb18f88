/**
 * Redis's commands in eventual namespaces. They run as ever, but on a draft of a write in place of the state. Only those
 * that store or delete without looking at the key first can do without one order.
 */
import type { Call } from "../../api/call.ts";
import { failure } from "../../api/resp/replies.ts";
import type { Argv, Batch, Result, Unit } from "../../api/resp/service.ts";
import { ApiError } from "../../errors.ts";
import type { KeyParts } from "../keys/parts.ts";
import type { KeyDraft, Unordered } from "../keys/unordered.ts";
import type { Mode, StoreParts } from "./database.ts";
import { DEFINITIONS, Runner } from "./runner.ts";
import { setOptionsOf } from "./set-options.ts";
import { MOST_WORK } from "./work.ts";

const BLIND = new Set(["set", "setex", "psetex", "mset", "del", "unlink", "flushdb"]);

export function namespacesOf(unit: Unit, own: string): string[] {
  if (!("steps" in unit)) return [own];
  return [...new Set([...unit.watches, ...unit.steps].map(({ namespace }) => namespace))];
}

export function allNamespacesOf({ namespace, units }: Batch): string[] {
  if (!units.some((unit) => "steps" in unit)) return [namespace];
  return [...new Set(units.flatMap((unit) => namespacesOf(unit, namespace)))];
}

export function partsOver(keys: KeyDraft, { history, calendar }: KeyParts): StoreParts {
  // An unchanged value still needs its new stamp.
  return { keys, inventory: keys, writes: { leavesUnchanged: () => false }, history, calendar, deletesUnseen: true };
}

export function readingOver({ context: { time } }: KeyDraft, call: Call): Mode {
  return { type: "read", time, now: time, call };
}

/** What about a command needs one order, if anything. */
function orderNeededBy(argv: Argv): string | undefined {
  const [name] = argv;
  if (DEFINITIONS.get(name)?.effect !== "writes" || (name === "delex" && argv.length === 2)) return undefined;
  if (!BLIND.has(name)) return name.toUpperCase();
  if (name !== "set" || argv.length <= 3) return undefined;
  const { gets, presence, comparison, lifetime } = setOptionsOf(argv, "set");
  const option = presence ?? comparison?.type ?? (gets && "get") ?? (lifetime === "keepttl" ? lifetime : undefined);
  return option && `SET with ${option.toUpperCase()}`;
}

function requireBlind(unit: Unit, namespace: string, unordered: Unordered): void {
  const namespaces = namespacesOf(unit, namespace);
  const eventual = namespaces.find((each) => unordered.isEventual(each)) as string;
  if (!namespaces.every((each) => unordered.isEventual(each)))
    unordered.requireOrder(eventual, "A transaction that also names a namespace that is not eventual");
  if ("steps" in unit && unit.watches.length > 0) unordered.requireOrder(eventual, "WATCH");
  for (const argv of Array.isArray(unit) ? [unit] : "steps" in unit ? unit.steps.map((step) => step.argv) : []) {
    const needed = orderNeededBy(argv);
    if (needed !== undefined) unordered.requireOrder(eventual, needed);
  }
}

/** The batch's first units, as far as they all go the same way, and whether that is without the log. */
export function firstPartOf(batch: Batch, unordered: Unordered): { part: Batch; isEventual: boolean } {
  const { namespace, units } = batch;
  if (!units.some((unit) => "steps" in unit)) return { part: batch, isEventual: unordered.isEventual(namespace) };
  const ways = units.map((unit) => namespacesOf(unit, namespace).some((each) => unordered.isEventual(each)));
  const end = ways.indexOf(!ways[0]);
  return { part: end < 0 ? batch : { ...batch, units: units.slice(0, end) }, isEventual: ways[0] === true };
}

/** Each unit is one write. If the first is refused for the moment, that is thrown, so that the adapter tries again. */
export function writeUnordered(batch: Batch, actor: string, call: Call, parts: KeyParts): Promise<Result[]> {
  const unordered = parts.unordered as Unordered;
  const namespaces = allNamespacesOf(batch).filter((each) => unordered.isEventual(each));
  return unordered.write(namespaces, call, (newDraft) => {
    const results: (Result | Promise<Result>)[] = [];
    let work = 0;
    for (const unit of batch.units) {
      try {
        requireBlind(unit, batch.namespace, unordered);
        const draft = newDraft();
        const { context } = draft;
        const runner = new Runner(partsOver(draft, parts), draft);
        const [result = null] = runner.run(
          { ...batch, units: [unit] },
          { type: "write", time: context.time, context, actor },
        );
        results.push(draft.take().then(() => result, failure));
        work += runner.work;
        if (work >= MOST_WORK.batch || (typeof result === "object" && result !== null && "flushFrom" in result)) break;
      } catch (error) {
        if (!(error instanceof ApiError)) throw error;
        if (error.code !== "unavailable" && error.code !== "overloaded") results.push(failure(error));
        else if (results.length > 0) break;
        else throw error;
      }
    }
    return Promise.all(results);
  });
}
