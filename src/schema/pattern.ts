/**
 * Matches a regular expression by following all its paths at once (Thompson's method), so that it never backtracks.
 * Every state that it visits is charged to the budget.
 */
import { type Budget, SCHEMA_LIMITS, SchemaError, spend } from "./limits.ts";
import { type Assertion, type Expression, PatternParser, type Ranges } from "./pattern-syntax.ts";

/** Reads a character (`ranges`), tests the position (`assertion`), forks (`other`), or, with no `next`, accepts. */
class State {
  next: State | undefined;
  other: State | undefined;
  ranges: Ranges | undefined;
  assertion: Assertion | undefined;
  /**
   * The last round, one for each position in a text, that reached this state. It keeps a round from visiting it twice.
   */
  round = 0;

  constructor(next?: State, other?: State, ranges?: Ranges, assertion?: Assertion) {
    this.next = next;
    this.other = other;
    this.ranges = ranges;
    this.assertion = assertion;
  }
}

/** What is left of one schema's allowance for all its patterns. */
export interface PatternAllowance {
  states: number;
}

/** The states that match `expression` and then go on to `next`. */
function build(expression: Expression, next: State, allowance: PatternAllowance): State {
  if (--allowance.states < 0) {
    throw new SchemaError(`takes the schema's patterns past ${SCHEMA_LIMITS.patternStates} states; repeat less`);
  }
  switch (expression.type) {
    case "set":
      return new State(next, undefined, expression.ranges);
    case "assertion":
      return new State(next, undefined, undefined, expression.assertion);
    case "sequence":
      return expression.parts.reduceRight((rest, part) => build(part, rest, allowance), next);
    case "choice":
      return expression.parts
        .map((option) => build(option, next, allowance))
        .reduce((left, right) => new State(left, right));
    case "repeat": {
      let start = next;
      if (expression.max === Infinity) {
        start = new State(undefined, next);
        start.next = build(expression.body, start, allowance);
      } else {
        for (let left = expression.max - expression.min; left > 0; left--)
          start = new State(build(expression.body, start, allowance), next);
      }
      for (let count = 0; count < expression.min; count++) start = build(expression.body, start, allowance);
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

function holds(assertion: Assertion, text: string, at: number): boolean {
  if (assertion === "^") return at === 0;
  if (assertion === "$") return at === text.length;
  return (isWord(text.charCodeAt(at - 1)) !== isWord(text.charCodeAt(at))) === (assertion === "b");
}

export class Pattern {
  readonly #start: State;
  readonly #now: State[] = [];
  readonly #later: State[] = [];
  #round = 0;

  constructor(source: string, allowance: PatternAllowance) {
    this.#start = build(new PatternParser(source).parse(), new State(), allowance);
  }

  /** Whether the pattern matches anywhere in `text`. */
  test(text: string, budget: Budget): boolean {
    const anchored = this.#start.assertion === "^";
    let now = this.#now;
    let later = this.#later;
    let waiting = 0;
    for (let at = 0; ; ) {
      const round = ++this.#round;
      const code = at < text.length ? (text.codePointAt(at) as number) : -1;
      if (at === 0 || !anchored) now[waiting++] = this.#start;
      let moved = 0;
      let visits = 1;
      for (; waiting > 0; visits++) {
        const state = now[--waiting] as State;
        if (state.round === round) continue;
        state.round = round;
        if (state.next === undefined) {
          spend(budget, 2 * visits);
          return true;
        }
        if (state.ranges !== undefined) {
          if (includes(state.ranges, code)) later[moved++] = state.next;
        } else if (state.other !== undefined) {
          now[waiting++] = state.other;
          now[waiting++] = state.next;
        } else if (holds(state.assertion as Assertion, text, at)) now[waiting++] = state.next;
      }
      spend(budget, 2 * visits);
      if (code < 0 || (anchored && moved === 0)) return false;
      at += code > 0xffff ? 2 : 1;
      const spare = now;
      now = later;
      later = spare;
      waiting = moved;
    }
  }
}
