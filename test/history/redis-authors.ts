/**
 * Finds which operation made each change that came by the Redis protocol. The log names all of their authors "redis".
 *
 * The result is only a claim, which the checker then verifies like the rest of the log. So a wrong match cannot make a bad
 * history pass. For a good one to pass, its operations must keep to these rules, as `RedisWorkload` does:
 *
 * - Every SET has a value of its own, and every INCRBY an amount of its own.
 * - A transaction that writes begins with a plain SET.
 * - A key that is incremented is changed in no other way, so an INCR is known by the sum that it was told.
 */
import { type Call, checkEffects } from "./effects.ts";
import { Findings } from "./findings.ts";
import { execute, slotOf } from "./model.ts";
import { earliestMoment } from "./order.ts";
import { Timeline } from "./timeline.ts";
import type { AnyOperation, Attempt, Change, History, RedisCommand, RedisReply } from "./types.ts";

const ACTOR = "redis";

/** The id of an operation, by the seq of a change that it made. */
type Authors = Map<number, string>;

/** A Redis operation, which is sent once, by its first command. */
interface Candidate extends Attempt {
  operation: AnyOperation;
  slot: string;
  command: RedisCommand;
  reply: RedisReply | undefined;
}

/** The history with each such change under its operation's id. One that no operation explains will show as a phantom. */
export function withRedisAuthors(history: History): History {
  const candidates = history.operations.flatMap(toCandidate).sort((a, b) => a.start - b.start);
  const authors = matchValues(history, candidates);
  matchDeletes(signed(history, authors), candidates, authors);
  return signed(history, authors);
}

function toCandidate(operation: AnyOperation): Candidate[] {
  const { request, attempts } = operation;
  const [attempt] = attempts;
  if (request.type !== "redis" || !attempt) return [];
  const command = request.commands[0] as RedisCommand;
  const reply = attempt.outcome.type === "replied" ? attempt.outcome.replies?.[0] : undefined;
  return [{ ...attempt, operation, slot: slotOf({ namespace: request.namespace, key: command[1] }), command, reply }];
}

function timelineOf({ baseline = { seq: 0, latest: [] }, log }: History): Timeline {
  return new Timeline(baseline, log);
}

function signed(history: History, authors: Authors): History {
  const sign = (change: Change): Change =>
    change.actor === ACTOR ? { ...change, actor: authors.get(change.seq) ?? `${ACTOR}@${change.seq}` } : change;
  const watches = history.watches?.map((watch) => ({
    ...watch,
    events: watch.events.map((event) => ("progress" in event ? event : sign(event))),
  }));
  return { ...history, log: history.log.map(sign), watches };
}

/** What only this operation can leave in its key. */
function markOf({ command, reply }: Candidate): string | undefined {
  if (command[0] === "SET") return `value ${command[2]}`;
  if (command[0] === "INCRBY") return `added ${command[2]}`;
  return command[0] === "INCR" && reply !== undefined ? `sum ${reply}` : undefined;
}

/** Matches all but the lone DELs. */
function matchValues(history: History, candidates: Candidate[]): Authors {
  const timeline = timelineOf(history);
  const authors: Authors = new Map();
  const marked = new Map(candidates.map((candidate) => [`${candidate.slot} ${markOf(candidate)}`, candidate]));
  const named = new Set(history.log.map(({ actor }) => actor));
  // INCRs with no answer are all alike, so the first that was sent may as well be the first that applied.
  const unanswered = Map.groupBy(
    candidates.filter(
      ({ command, outcome, operation }) =>
        command[0] === "INCR" && outcome.type === "unknown" && !named.has(operation.id),
    ),
    ({ slot }) => slot,
  );
  for (const change of history.log) {
    if (change.actor !== ACTOR || change.op !== "set" || authors.has(change.seq)) continue;
    const [slot, before] = [slotOf(change), timeline.stateAt(change.seq - 1)];
    const added = Number(change.value) - Number(before.latest(change)?.value ?? 0);
    const mark = Number.isNaN(added) ? `value ${change.value}` : added === 1 ? `sum ${change.value}` : `added ${added}`;
    const author = marked.get(`${slot} ${mark}`) ?? (added === 1 ? unanswered.get(slot)?.shift() : undefined);
    if (!author) continue;
    const count = Math.max(1, execute(author.operation, before).changes.length);
    for (let seq = change.seq; seq < change.seq + count; seq++) authors.set(seq, author.operation.id);
  }
  return authors;
}

/**
 * One DEL of a key is like another, so only time tells them apart. This replays the calls' starts and ends, and moves through
 * the log no further than an ended call requires. Each deletion that it passes goes to the DEL under way that will end
 * first. Any other choice leaves a more pressing DEL for later, so this finds a match whenever there is one.
 */
function matchDeletes(history: History, candidates: Candidate[], authors: Authors): void {
  const timeline = timelineOf(history);
  const unsigned = history.log.filter(({ op, actor }) => op === "delete" && actor.startsWith(`${ACTOR}@`));
  const underWay = new Map<string, Candidate[]>();
  const endOf = ({ reply, end }: Candidate): number => (reply === undefined ? Number.MAX_VALUE : end);
  let reached = timeline.firstSeq;
  const advance = (seq = reached): void => {
    reached = Math.max(reached, seq);
    for (let change = unsigned[0]; change && change.seq <= reached; change = unsigned[0]) {
      unsigned.shift();
      const waiting = underWay.get(slotOf(change)) ?? [];
      const author = waiting.sort((a, b) => endOf(a) - endOf(b)).shift();
      if (author) authors.set(change.seq, author.operation.id);
    }
  };

  const starts: [time: number, act: () => void][] = [];
  const ends: typeof starts = [];
  for (const candidate of candidates) {
    const { command, outcome, reply, slot } = candidate;
    if (command[0] !== "DEL" || (outcome.type !== "unknown" && reply !== 1)) continue;
    const waiting = underWay.getOrInsert(slot, []);
    starts.push([candidate.start, () => waiting.push(candidate)]);
    const finish = (): void => {
      if (waiting.includes(candidate)) advance(unsigned.find((change) => slotOf(change) === slot)?.seq);
    };
    if (reply === 1) ends.push([candidate.end, finish]);
  }
  const floors = new Map<Call, number>();
  for (const call of checkEffects(history, timeline, new Findings()).calls) {
    const place = (): number | undefined =>
      call.changes.at(-1)?.seq ?? earliestMoment(call, floors.get(call) ?? reached, timeline);
    starts.push([call.start, () => floors.set(call, reached)]);
    if (call.answer) ends.push([call.end, () => advance(place())]);
  }
  // The sort is stable, so a call that starts as another ends counts as concurrent with it.
  for (const [, act] of [...starts, ...ends].sort(([a], [b]) => a - b)) act();
  advance(timeline.lastSeq);
}
