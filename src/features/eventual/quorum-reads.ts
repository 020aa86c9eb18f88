/** Both ends of the reads that take the newest of a majority. A value is sent only if it is newer than the asker's. */
import type { Site } from "../../api/site.ts";
import { ApiError } from "../../errors.ts";
import { type Address, type Entry, sizeOf } from "../../fsm/changes.ts";
import { LIMITS } from "../../limits.ts";
import { compareText } from "../../namespace/grammar.ts";
import type { Range } from "../keys/keyspace.ts";
import type { Canvass } from "./canvass.ts";
import type { Answer, Question } from "./messages.ts";
import type { Modes } from "./modes.ts";
import type { Outbox } from "./outbox.ts";
import type { Sighting, View } from "./view.ts";

/** One question is about this many keys at most, and its answer ends after this many bytes. */
const STEP = { keys: 250, bytes: 1024 * 1024 };

interface Needs {
  site: Pick<Site, "time">;
  view: View;
  modes: Modes;
  outbox: Outbox;
  canvass: Canvass;
}

export class QuorumReads {
  readonly #needs: Needs;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  answer(question: Question): Answer<Question["about"]> {
    if (question.about === "keys") return this.#newerThan(question.keys);
    return question.about === "names" ? this.#names(question.namespace, question) : this.#tracks();
  }

  /** The live entries. It stops once they are more than an mget may give. */
  async get(addresses: Address[]): Promise<(Entry | undefined)[]> {
    const entries: (Entry | undefined)[] = [];
    for (let bytes = 0; entries.length < addresses.length && bytes <= LIMITS.mgetBytes; ) {
      for (const entry of await this.getSome(addresses.slice(entries.length))) {
        entries.push(entry);
        bytes += entry ? sizeOf(entry) : 0;
      }
    }
    return entries;
  }

  /** Likewise for the first of them, and as many more as one question takes. */
  async getSome(addresses: Address[]): Promise<(Entry | undefined)[]> {
    const { site, view } = this.#needs;
    let bytes = 0;
    const sightings: (Address & Sighting)[] = [];
    for (const address of addresses) {
      if (sightings.length >= STEP.keys || bytes >= STEP.bytes) break;
      const sighting = { ...address, ...view.look(address) };
      bytes += sighting.entry?.value.length ?? 0;
      sightings.push(sighting);
    }
    const keys = sightings.map(({ namespace, key, stamp }): [string, string, string] => [namespace, key, stamp]);
    const answers = await this.#ask({ about: "keys", keys }, sightings);
    for (const { at, stamp, entry } of answers.flatMap(({ newer }) => newer)) {
      const best = sightings[at];
      if (!best || stamp <= best.stamp) continue;
      const { namespace, key } = best;
      Object.assign(best, { stamp, entry: entry && { ...entry, namespace, key, stamp, lease: null, sources: null } });
    }
    const looked = Math.min(sightings.length, ...answers.map((answer) => answer.looked));
    return sightings
      .slice(0, looked)
      .map(({ entry }) => (entry && view.isLive(entry, site.time.now) ? entry : undefined));
  }

  /** The first keys of the range that any of a majority has live, in order, and where to go on from. */
  async names(namespace: string, { prefix = "", start = "", end }: Range): Promise<Answer<"names">> {
    const question = { about: "names" as const, namespace, prefix, start, end };
    const own = this.#names(namespace, question);
    const answers = [own, ...(await this.#ask(question, [question]))];
    const [next] = answers.flatMap((answer) => answer.next ?? []).sort(compareText);
    const keys = [...new Set(answers.flatMap((answer) => answer.keys))].sort(compareText);
    return { keys: keys.filter((key) => next === undefined || compareText(key, next) < 0), next };
  }

  /** For each track, a number that a majority holds no pending write beyond. */
  async tracks(): Promise<Answer<"tracks">> {
    return [...this.#tracks(), ...(await this.#needs.canvass.ask({ about: "tracks" }, 0)).flat()];
  }

  /** A member that has made a namespace strong shows no stamps, so the answers count only if it has not closed meanwhile. */
  async #ask<About extends Question["about"]>(
    question: Question & { about: About },
    places: Pick<Address, "namespace">[],
  ): Promise<Answer<About>[]> {
    const { modes, canvass } = this.#needs;
    const sinceOf = (): number =>
      Math.max(...places.map(({ namespace }) => modes.get(namespace)?.since ?? Number.POSITIVE_INFINITY));
    const since = sinceOf();
    const answers = Number.isFinite(since) ? await canvass.ask<About>(question, since) : undefined;
    if (answers && sinceOf() === since) return answers;
    throw new ApiError("unavailable", "The namespace's mode changed during this read. Retry.");
  }

  #newerThan(keys: [string, string, string][]): Answer<"keys"> {
    const newer: Answer<"keys">["newer"] = [];
    let [looked, bytes] = [0, 0];
    for (const [namespace, key, known] of keys) {
      if (bytes >= STEP.bytes) break;
      const { stamp, entry } = this.#needs.view.look({ namespace, key });
      if (stamp > known) newer.push({ at: looked, stamp, entry });
      bytes += entry?.value.length ?? 0;
      looked++;
    }
    return { looked, newer };
  }

  #names(namespace: string, range: Range): Answer<"names"> {
    const { view, site } = this.#needs;
    const keys: string[] = [];
    let passed = 0;
    const { now } = site.time;
    for (const entry of view.range(namespace, range, true)) {
      if (++passed > STEP.keys) return { keys, next: entry.key };
      if (view.isLive(entry, now)) keys.push(entry.key);
    }
    return { keys };
  }

  #tracks(): Answer<"tracks"> {
    const pending = this.#needs.outbox.tracks.values().filter(({ top, folded }) => top > folded);
    return Array.from(pending, ({ name, top }) => [name, top]);
  }
}
