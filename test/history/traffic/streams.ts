/**
 * Checks that no offset of a stream is skipped or repeated.
 *
 * Each record's value is unique. So every answer to an append, every page and every node's final contents must fit one
 * pairing of offsets with values, and only an append whose answer was lost can account for an offset that nobody saw.
 */
import { type Findings, show } from "../findings.ts";
import { findInversion, mayHaveApplied } from "./calls.ts";
import type { FinalStream, Folded, Item, StreamRecord } from "./types.ts";

export class StreamCheck {
  /** By offset, as far as anybody has seen. */
  readonly records = new Map<number, Item>();
  /** Each time that somebody was told that the records through an offset were gone. */
  readonly floors: { through: number; at: number }[] = [];
  readonly #offsets = new Map<string, number>();
  readonly #name: string;
  readonly #calls: Folded[];
  readonly #appends: Folded[];
  readonly #final: FinalStream;
  readonly #findings: Findings;

  /** `calls` are those that name this stream. */
  constructor(name: string, calls: Folded[], final: FinalStream, findings: Findings) {
    this.#name = name;
    this.#calls = calls;
    this.#appends = calls.filter(({ method }) => method === "stream/append");
    this.#final = final;
    this.#findings = findings;
  }

  /** What holds for any stream, whoever makes its records. */
  checkReading(): void {
    const { counts, records } = this.#final;
    for (const call of this.#appends) this.#noteAppend(call);
    for (const call of this.#calls) {
      if (call.method === "stream/read") this.#checkRead(call);
      if (call.method === "stream/trim" && call.result)
        this.floors.push({ through: call.result.firstOffset - 1, at: call.end });
    }
    this.#checkRun("in the end", counts.firstOffset - 1, records, counts.lastOffset);
    if (counts.records !== records.length)
      this.#add("wrong-counts", `holds ${records.length} records, but counts ${show(counts)}`);
    for (const offset of this.records.keys()) {
      if (offset > counts.lastOffset) this.#add("lost-write", `had record ${offset}, but ends at ${counts.lastOffset}`);
    }
    const early = this.floors.find(({ through }) => through >= counts.firstOffset);
    if (early) this.#add("offset-skipped", `said that record ${early.through} was gone, but still has it`);
    this.floors.push({ through: counts.firstOffset - 1, at: Number.POSITIVE_INFINITY });
  }

  /** Its records are those of the appends: each applied whole or not at all, once, and in the order of time. */
  checkAppends(): void {
    const unclaimed = new Set(this.records.keys());
    let spare = 0;
    for (const call of this.#appends.filter(mayHaveApplied)) {
      const { records = [], ifLast } = call.params;
      const offsets = records.map(({ value }) => this.#offsets.get(JSON.stringify(value)));
      const seen = offsets.findIndex((offset) => offset !== undefined);
      if (seen < 0) {
        spare += records.length;
        continue;
      }
      const first = (offsets[seen] as number) - seen;
      this.#note(call.id, first, records);
      for (const at of records.keys()) unclaimed.delete(first + at);
      if (ifLast !== undefined && ifLast !== first - 1)
        this.#add("wrong-effect", `took ${call.id} at ${first}, with an ifLast of ${ifLast}`);
    }
    const [phantom] = unclaimed;
    if (phantom) this.#add("phantom-write", `has ${show(this.records.get(phantom))} at ${phantom}, from no append`);
    const unseen = this.#final.counts.lastOffset - this.records.size;
    if (unseen > spare) this.#add("offset-skipped", `has ${unseen - spare} offsets that no append accounts for`);
    const answered = this.#appends.filter(({ result }) => result);
    const [earlier, later] = findInversion(answered, ({ result }) => result?.first ?? 0) ?? [];
    if (earlier) this.#add("write-out-of-order", `has ${earlier.id} after ${later?.id}, which began once it was over`);
  }

  /** It has dropped no record that neither a trim nor `maxRecords` lets go. */
  checkKept(maxRecords = Number.POSITIVE_INFINITY): void {
    const { firstOffset, lastOffset } = this.#final.counts;
    const trims = this.#calls.filter((call) => call.method === "stream/trim" && mayHaveApplied(call));
    const most = Math.max(0, lastOffset - maxRecords, ...trims.map(({ params }) => params.through ?? 0));
    if (firstOffset - 1 > most) this.#add("offset-skipped", `begins at ${firstOffset}, but had to keep ${most + 1}`);
  }

  #noteAppend({ id, params: { records = [], ifLast }, result, failure }: Folded): void {
    if (failure && (ifLast === undefined || failure.lastOffset === ifLast))
      this.#add("wrong-answer", `refused ${id}, with an ifLast of ${ifLast}: ${show(failure)}`);
    if (!result) return;
    this.#note(id, result.first, records);
    const count = result.last - result.first + 1;
    const kind = count > records.length ? "offset-skipped" : "offset-repeated";
    if (count !== records.length) this.#add(kind, `gave ${id} ${count} offsets for ${records.length} records`);
  }

  #checkRead({ id, params: { after = 0, consistency }, start, end, result, failure }: Folded): void {
    if (failure) {
      const through = (failure.oldestOffset ?? 0) - 1;
      if (through > after) this.floors.push({ through, at: end });
      else this.#add("wrong-answer", `refused ${id} the records after ${after}: ${show(failure)}`);
    }
    if (!result) return;
    this.#checkRun(`to ${id}`, after, result.records, result.lastOffset);
    if (result.hasMore || consistency === "local") return;
    const missed = this.#appends.find((append) => append.end < start && (append.result?.last ?? 0) > result.lastOffset);
    if (missed) this.#add("stale-read", `ended at ${result.lastOffset} for ${id}, which began after ${missed.id}`);
  }

  /** The records must be just those after `after`, up to `last`. */
  #checkRun(where: string, after: number, records: StreamRecord[], last: number): void {
    const offsets = [...records.map(({ offset }) => offset), last + 1];
    const at = offsets.findIndex((offset, position) => offset !== after + 1 + position);
    if (at < 0) this.#note(where, after + 1, records);
    else {
      const [offset, due] = [offsets[at] as number, after + 1 + at];
      this.#add(offset > due ? "offset-skipped" : "offset-repeated", `went on ${where} at ${offset}, not at ${due}`);
    }
  }

  #note(source: string, first: number, records: Item[]): void {
    for (const [at, { value, key = null }] of records.entries()) {
      const [offset, record] = [first + at, { value, key }];
      const known = this.records.getOrInsert(offset, record);
      const place = this.#offsets.getOrInsert(JSON.stringify(value), offset);
      if (!Bun.deepEquals(known, record))
        this.#add("offset-repeated", `has both ${show(known)} and ${show(record)} at ${offset} (${source})`);
      else if (place !== offset) this.#add("offset-repeated", `has ${show(value)} at both ${place} and ${offset}`);
    }
  }

  #add(kind: Parameters<Findings["add"]>[0], problem: string): void {
    this.#findings.add(kind, `The stream ${this.#name} ${problem}`);
  }
}
