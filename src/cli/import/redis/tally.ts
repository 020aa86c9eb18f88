/** Counts what became of each key of a Redis database, and reports it. */
import { count } from "../../../plural.ts";
import type { CliOutput } from "../../output.ts";
import type { ImportStep } from "../compare.ts";

/** How many keys each list names. A database may have millions. */
const NAMED_KEYS = 20;

export class Tally {
  /** The keys that could not be stored. */
  failed = 0;
  readonly #output: CliOutput;
  readonly #actions: Record<ImportStep["action"], number> = { create: 0, update: 0, unchanged: 0, skip: 0 };
  readonly #otherTypes = new Map<string, number>();
  readonly #failures: { key: string; reason: string }[] = [];
  readonly #changes: Pick<ImportStep, "action" | "key">[] = [];
  #unsteady = 0;

  constructor(output: CliOutput) {
    this.#output = output;
  }

  addStep({ action, key }: ImportStep): void {
    this.#actions[action]++;
    if ((action === "create" || action === "update") && this.#changes.length < NAMED_KEYS)
      this.#changes.push({ action, key });
  }

  addGone(): void {
    this.#actions.skip++;
  }

  addUnsteady(key: string): void {
    this.#actions.skip++;
    if (++this.#unsteady <= NAMED_KEYS)
      this.#output.note(`warning: skipping "${key}": it changed each time it was read`);
  }

  addOtherType(type: string): void {
    this.#otherTypes.set(type, (this.#otherTypes.get(type) ?? 0) + 1);
  }

  addFailure(key: string, reason: string): void {
    if (++this.failed <= NAMED_KEYS) {
      this.#failures.push({ key, reason });
      this.#output.note(`warning: cannot store "${key}": ${reason}`);
    } else if (this.failed === NAMED_KEYS + 1) this.#output.note("warning: further such keys are only counted");
  }

  report(source: string, dryRun: boolean): void {
    const { create: created, update: updated, unchanged, skip: skipped } = this.#actions;
    const types = [...this.#otherTypes].sort(([left], [right]) => left.localeCompare(right));
    const others = types.reduce((sum, [, keys]) => sum + keys, 0);
    const total = count(created + updated + unchanged + skipped, "key");
    const listed = (counts: [string, number][]): string =>
      counts.map(([word, keys]) => count(keys, word, word)).join(", ");
    const actions = listed(Object.entries({ new: created, changed: updated, unchanged, skipped }));
    const sentences = [
      `${dryRun ? "Read" : "Imported"} ${total} from Redis at ${source}: ${actions}.`,
      others > 0 && `Left ${count(others, "key of another type", "keys of other types")}: ${listed(types)}.`,
      this.failed > 0 && `Left ${count(this.failed, "key")} that cannot be stored.`,
      dryRun && "Nothing was written.",
    ];
    if (dryRun) this.#showChanges(created + updated);
    const left = { otherTypes: Object.fromEntries(types), failed: this.failed, firstFailures: this.#failures };
    const plan = dryRun ? { firstChanges: this.#changes } : {};
    this.#output.result(
      { format: "redis", dryRun, created, updated, unchanged, skipped, ...left, ...plan },
      sentences.filter(Boolean).join(" "),
    );
  }

  #showChanges(total: number): void {
    if (this.#output.isJson || total === 0) return;
    this.#output.table(this.#changes, { ACTION: ({ action }) => action, KEY: ({ key }) => key });
    if (total > NAMED_KEYS) this.#output.line(`… and ${count(total - NAMED_KEYS, "more", "more")}`);
  }
}
