/** Compares quorums and the log with versions too simple to be wrong. A failure prints its seed. */
import { expect, test } from "bun:test";
import fc from "fast-check";
import { LIMITS } from "../../src/limits.ts";
import { Log } from "../../src/raft/log.ts";
import { differsByOneVoter, encodeMembership, hasQuorum, NO_CONFIG, quorumValue } from "../../src/raft/membership.ts";
import { EntryType, type LogEntry, type LogWrite } from "../../src/raft/types.ts";
import { members } from "./cores.ts";

const IDS = [..."abcdefg"];
const voterSets = fc.subarray(IDS, { minLength: 1 });
const withLearners = (voters: string[]) => members(voters.join(""), IDS.filter((id) => !voters.includes(id)).join(""));

test("the quorum value is the highest that more than half of the voters have reached", () => {
  fc.assert(
    fc.property(voterSets, fc.array(fc.nat(12), { minLength: 7, maxLength: 7 }), (voters, values) => {
      const reachedBy = (id: string) => values[IDS.indexOf(id)] ?? 0;
      let naive = 12;
      while (voters.filter((id) => reachedBy(id) >= naive).length * 2 <= voters.length) naive--;
      expect(quorumValue(withLearners(voters), reachedBy)).toBe(naive);
    }),
    { numRuns: 1000 },
  );
});

test("no split of the nodes gives a quorum to each side of an allowed change", () => {
  fc.assert(
    fc.property(voterSets, fc.subarray(IDS, { maxLength: 2 }), fc.subarray(IDS), (voters, toggled, side) => {
      const before = withLearners(voters);
      const after = withLearners(IDS.filter((id) => voters.includes(id) !== toggled.includes(id)));
      expect(differsByOneVoter(before, after)).toBe(toggled.length < 2);
      const split = hasQuorum(before, (id) => side.includes(id)) && hasQuorum(after, (id) => !side.includes(id));
      expect(split && toggled.length < 2).toBe(false);
    }),
    { numRuns: 1000 },
  );
});

/** The log under test, its disk, and beside them a plain array of every entry. */
class Pair {
  readonly all: LogEntry[] = [];
  readonly disk = new Map<number, LogEntry>();
  readonly log = new Log(
    {
      vote: { term: 0, votedFor: null },
      base: { index: 0, term: 0 },
      termStarts: [],
      configs: [NO_CONFIG],
      lastIndex: 0,
      lastTime: 0,
      commitIndex: 0,
    },
    (from, to) => Array.from({ length: to - from + 1 }, (_, offset) => this.disk.get(from + offset) as LogEntry),
  );
  // Large enough for a few entries to overflow the cache and a write.
  readonly #large = new Uint8Array(LIMITS.logCacheBytes / 3);
  #term = 1;
  #write: LogWrite | undefined;

  readonly steps = {
    append: (n: number) => {
      this.#term += Number(n % 4 === 0);
      this.log.append(this.#grow(n % 5 === 0));
    },
    truncate: (n: number) => {
      const index = Math.max(this.log.commitIndex + 1, this.all.length - (n % 4));
      if (index > this.all.length) return;
      this.all.length = index - 1;
      this.#term++;
      this.log.truncateFrom(index);
    },
    commit: (n: number) => this.log.commitTo(Math.min(this.log.commitIndex + (n % 5), this.all.length)),
    compact: (n: number) => {
      const settled = Math.min(this.log.commitIndex, this.log.flushedIndex);
      this.log.compact(settled - (n % 3), this.#snapshot(settled));
    },
    reset: (n: number) => {
      this.all.length = this.log.commitIndex;
      this.#term++;
      for (let count = 0; count <= n % 3; count++) this.#grow(n % 2 === 0);
      this.log.reset(this.#snapshot(this.all.length));
    },
    write: () => {
      if (!this.#write) {
        this.#write = this.log.takeWrite(this.log.lastIndex);
        return;
      }
      const { base, truncateFrom = Number.POSITIVE_INFINITY, entries } = this.#write;
      for (const index of this.disk.keys()) {
        if (index <= (base?.index ?? 0) || index >= truncateFrom) this.disk.delete(index);
      }
      for (const entry of entries) {
        expect(this.disk.has(entry.index)).toBe(false);
        this.disk.set(entry.index, entry);
      }
      this.#write = undefined;
      this.log.flushed();
    },
  };

  compare(): void {
    const { log, all } = this;
    expect([log.lastIndex, log.lastTerm]).toEqual([all.length, all.at(-1)?.term ?? 0]);
    expect(log.config.index).toBe(this.#snapshot(all.length).config.index);
    expect(log.committedConfig.index).toBe(this.#snapshot(log.commitIndex).config.index);
    for (const entry of all.slice(log.base.index)) {
      const { index, term } = entry;
      expect(log.termAt(index)).toBe(term);
      expect(log.slice(index, log.lastIndex, 1)[0] === entry).toBe(true);
      if (index <= log.flushedIndex) expect(this.disk.get(index) === entry).toBe(true);
      const naive = all.findLast((other) => other.index <= index && other.term < term)?.index ?? 0;
      const found = log.lastAgreeable({ index, term: term - 1 });
      if (naive >= log.base.index) expect(found).toBe(naive);
      else expect(found).toBeLessThan(log.base.index);
    }
  }

  #grow(isConfig: boolean): LogEntry {
    const kind = isConfig
      ? { type: EntryType.config, data: encodeMembership(members("a")) }
      : { type: EntryType.command, data: this.#large };
    const entry = { index: this.all.length + 1, term: this.#term, time: 0, ...kind };
    this.all.push(entry);
    return entry;
  }

  #snapshot(index: number) {
    const config = this.all.slice(0, index).findLast(({ type }) => type === EntryType.config);
    return {
      index,
      term: this.all[index - 1]?.term ?? 0,
      time: 0,
      config: { ...NO_CONFIG, index: config?.index ?? 0 },
    };
  }
}

test("the log behaves like an array, and calls flushed only what its disk holds", () => {
  const names = [
    "append",
    "append",
    "append",
    "write",
    "write",
    "write",
    "commit",
    "truncate",
    "compact",
    "reset",
  ] as const;
  const steps = fc.array(fc.tuple(fc.constantFrom(...names), fc.nat(59)), { maxLength: 80, size: "max" });
  fc.assert(
    fc.property(steps, (run) => {
      const pair = new Pair();
      for (const [name, n] of run) {
        pair.steps[name](n);
        pair.compare();
      }
    }),
    { numRuns: 500 },
  );
});
