/**
 * Matches a regular expression by following all its paths at once (Thompson's method), so that it never backtracks.
 * Every state that it visits is charged to the budget.
 *
 * Lookaround is one more pass over the text, which notes every position at which it holds. For a lookahead the pass runs
 * backwards with the expression reversed, since a match that starts at a position then ends there.
 */
import { type Budget, SCHEMA_LIMITS, SchemaError, spend } from "./limits.ts";
import {
  type Assertion,
  type Expression,
  type Lookaround,
  type PatternAllowance,
  PatternParser,
  type Ranges,
} from "./pattern-syntax.ts";

type Look = { automaton: Automaton; negated: boolean };

/** One text being matched. `marks` has, for each lookaround that has been needed, a 1 where its expression matches. */
interface Subject {
  text: string;
  budget: Budget;
  marks?: Map<Automaton, Uint8Array>;
}

interface Building {
  allowance: PatternAllowance;
  backwards: boolean;
  /** So that one within a repeat is built, and run, only once. */
  looks: Map<Lookaround, Look>;
}

/** Reads a character (`ranges`), tests the position (`assertion`), forks (`other`), or, with no `next`, accepts. */
class State {
  next: State | undefined;
  other: State | undefined;
  ranges: Ranges | undefined;
  assertion: Assertion | Look | undefined;
  /**
   * The last round, one for each position in a text, that reached this state. It keeps a round from visiting it twice.
   */
  round = 0;

  constructor(next?: State, other?: State, ranges?: Ranges, assertion?: Assertion | Look) {
    this.next = next;
    this.other = other;
    this.ranges = ranges;
    this.assertion = assertion;
  }
}

/** The states that match `expression` and then go on to `next`. */
function build(expression: Expression, next: State, building: Building): State {
  if (--building.allowance.states < 0) {
    throw new SchemaError(`takes the schema's patterns past ${SCHEMA_LIMITS.patternStates} states; repeat less`);
  }
  switch (expression.type) {
    case "set":
      return new State(next, undefined, expression.ranges);
    case "assertion":
      return new State(next, undefined, undefined, expression.assertion);
    case "look": {
      const look = building.looks.getOrInsertComputed(expression, ({ body, ahead, negated }) => ({
        automaton: new Automaton(body, { ...building, backwards: ahead }),
        negated,
      }));
      return new State(next, undefined, undefined, look);
    }
    case "sequence":
      return (building.backwards ? expression.parts.toReversed() : expression.parts).reduceRight(
        (rest, part) => build(part, rest, building),
        next,
      );
    case "choice":
      return expression.parts
        .map((option) => build(option, next, building))
        .reduce((left, right) => new State(left, right));
    case "repeat": {
      let start = next;
      if (expression.max === Infinity) {
        start = new State(undefined, next);
        start.next = build(expression.body, start, building);
      } else {
        for (let left = expression.max - expression.min; left > 0; left--)
          start = new State(build(expression.body, start, building), next);
      }
      for (let count = 0; count < expression.min; count++) start = build(expression.body, start, building);
      return start;
    }
  }
}

function includes(ranges: Ranges, code: number): boolean {
  let low = 0;
  let high = ranges.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    const span = ranges[middle] as Ranges[number];
    if (code < span[0]) high = middle;
    else if (code > span[1]) low = middle + 1;
    else return true;
  }
  return false;
}

function isWord(code: number): boolean {
  return (code >= 0x30 && code <= 0x39) || ((code | 0x20) >= 0x61 && (code | 0x20) <= 0x7a) || code === 0x5f;
}

function holds(assertion: Assertion | Look, subject: Subject, at: number): boolean {
  const { text } = subject;
  if (typeof assertion === "object") return (assertion.automaton.marksIn(subject)[at] === 1) !== assertion.negated;
  if (assertion === "^") return at === 0;
  if (assertion === "$") return at === text.length;
  return (isWord(text.charCodeAt(at - 1)) !== isWord(text.charCodeAt(at))) === (assertion === "b");
}

/** The code point that ends at `at`. */
function codePointBefore(text: string, at: number): number {
  const pair = text.codePointAt(at - 2) ?? 0;
  return pair > 0xffff ? pair : text.charCodeAt(at - 1);
}

class Automaton {
  readonly #backwards: boolean;
  readonly #start: State;
  readonly #now: State[] = [];
  readonly #later: State[] = [];
  #round = 0;

  constructor(expression: Expression, building: Building) {
    this.#backwards = building.backwards;
    this.#start = build(expression, new State(), building);
  }

  marksIn(subject: Subject): Uint8Array {
    subject.marks ??= new Map();
    let marks = subject.marks.get(this);
    if (marks) return marks;
    spend(subject.budget, 40 + (subject.text.length >> 4));
    marks = new Uint8Array(subject.text.length + 1);
    this.run(subject, marks);
    subject.marks.set(this, marks);
    return marks;
  }

  /** Whether it matches anywhere. Given `marks`, it notes there where each match ends, and does not stop at the first. */
  run(subject: Subject, marks?: Uint8Array): boolean {
    const { text, budget } = subject;
    const backwards = this.#backwards;
    const [first, last] = backwards ? [text.length, 0] : [0, text.length];
    const anchored = this.#start.assertion === (backwards ? "$" : "^");
    let now = this.#now;
    let later = this.#later;
    let waiting = 0;
    for (let at = first; ; ) {
      const round = ++this.#round;
      const code = at === last ? -1 : backwards ? codePointBefore(text, at) : (text.codePointAt(at) as number);
      if (at === first || !anchored) now[waiting++] = this.#start;
      let moved = 0;
      let visits = 1;
      for (; waiting > 0; visits++) {
        const state = now[--waiting] as State;
        if (state.round === round) continue;
        state.round = round;
        if (state.next === undefined) {
          if (!marks) {
            spend(budget, 2 * visits);
            return true;
          }
          marks[at] = 1;
        } else if (state.ranges !== undefined) {
          if (includes(state.ranges, code)) later[moved++] = state.next;
        } else if (state.other !== undefined) {
          now[waiting++] = state.other;
          now[waiting++] = state.next;
        } else if (holds(state.assertion as Assertion | Look, subject, at)) now[waiting++] = state.next;
      }
      spend(budget, 2 * visits);
      if (code < 0 || (anchored && moved === 0)) return false;
      at += (code > 0xffff ? 2 : 1) * (backwards ? -1 : 1);
      const spare = now;
      now = later;
      later = spare;
      waiting = moved;
    }
  }
}

export class Pattern {
  readonly isExtended: boolean;
  readonly #automaton: Automaton;

  constructor(source: string, allowance: PatternAllowance) {
    const parser = new PatternParser(source, allowance);
    this.#automaton = new Automaton(parser.parse(), { allowance, backwards: false, looks: new Map() });
    this.isExtended = parser.isExtended;
  }

  /** Whether the pattern matches anywhere in `text`. */
  test(text: string, budget: Budget): boolean {
    return this.#automaton.run({ text, budget });
  }
}
