/** Prints results on standard output, as tables or JSON, and everything else on standard error. */
import { stringifyJson } from "../client/index.ts";
import type { Terminal } from "./terminal.ts";
import { type Cell, formatTable, printable, printableLines } from "./text.ts";

/** On a terminal, progress redraws one line. Elsewhere each report is a new line, so they come less often. */
const PROGRESS_EVERY_MS = { terminal: 100, log: 5000 };
const NESTING: Readonly<Record<string, number>> = { "{": 1, "[": 1, "}": -1, "]": -1 };
const CLEAR_LINE = "\r\x1b[K";

/** The headings of a table, each with the way to get its cell. */
export type Columns<Row> = Record<string, (row: Row) => Cell>;

export class CliOutput {
  readonly isJson: boolean;
  readonly #terminal: Terminal;
  #progressAt = performance.now();
  #progressShown = false;

  constructor(terminal: Terminal, isJson: boolean) {
    this.#terminal = terminal;
    this.isJson = isJson;
  }

  /** Prints one line of JSON. */
  json(data: unknown): void {
    this.raw(jsonLine(data));
  }

  /** Prints `data` for a script, or `sentence` for a person. */
  result(data: unknown, sentence: string): void {
    this.raw(this.#resultText(data, sentence));
  }

  /** As `result` and `note`, for a command that must handle signals while it waits for its reader. */
  sendResult(data: unknown, sentence: string): Promise<void> {
    return this.#terminal.send("out", this.#resultText(data, sentence));
  }

  sendNote(text: string): Promise<void> {
    return this.#terminal.send("err", textLine(text));
  }

  /** Prints `data` for a script, or labelled fields for a person. Those without a value are left out. */
  details(data: unknown, fields: Record<string, Cell>): void {
    if (this.isJson) this.json(data);
    else this.raw(formatTable(Object.entries(fields).filter(([, cell]) => cell !== undefined && cell !== null)));
  }

  /** Prints a JSON array for a script, or a table for a person. */
  list<Row>(rows: Row[], columns: Columns<Row>, whenEmpty: string): void {
    if (this.isJson) this.json(rows);
    else if (rows.length === 0) this.note(whenEmpty);
    else this.table(rows, columns);
  }

  table<Row>(rows: Row[], columns: Columns<Row>): void {
    const readers = Object.values(columns);
    const cells = rows.map((row) => readers.map((read) => read(row)));
    this.raw(formatTable([Object.keys(columns), ...cells], this.#terminal.columns));
  }

  /** Prints a stored value: a string without quotes, and anything else as indented JSON. */
  value(value: unknown): void {
    const json = compactJson(value);
    const isString = json.startsWith('"');
    const text: string = isString ? JSON.parse(json) : indented(json);
    // A pipe gets a string unescaped, since `$(concordance get …)` must give what was stored.
    this.raw(`${isString && this.#terminal.columns === undefined ? text : printableLines(text)}\n`);
  }

  /** Prints bytes as they are, except on a terminal, which they must not drive. */
  async bytes(bytes: Uint8Array): Promise<void> {
    if (this.#terminal.columns === undefined) await this.#terminal.send("out", bytes);
    else this.raw(printableLines(new TextDecoder().decode(bytes)));
  }

  line(text: string): void {
    this.raw(textLine(text));
  }

  /** Prints text as it is. The caller has escaped whatever could drive the terminal. */
  raw(text: string): void {
    this.endProgress();
    this.#terminal.out(text);
  }

  note(text: string): void {
    this.endProgress();
    this.#terminal.err(textLine(text));
  }

  /** Says how far long work has come. Short work ends before anything is shown. */
  progress(text: string): void {
    const { errIsTerminal } = this.#terminal;
    if (performance.now() - this.#progressAt < PROGRESS_EVERY_MS[errIsTerminal ? "terminal" : "log"]) return;
    this.#progressAt = performance.now();
    this.#progressShown = errIsTerminal;
    this.#terminal.err(errIsTerminal ? `${CLEAR_LINE}${printable(text)}` : textLine(text));
  }

  /** Shows the time spent on work that cannot say how far it has come. */
  async during<Result>(activity: string, work: Promise<Result>): Promise<Result> {
    const startedAt = performance.now();
    const show = (): void => this.progress(`${activity}… ${Math.round((performance.now() - startedAt) / 1000)} s`);
    const timer = setInterval(show, 1000);
    try {
      return await work;
    } finally {
      clearInterval(timer);
      this.endProgress();
    }
  }

  endProgress(): void {
    if (this.#progressShown) this.#terminal.err(CLEAR_LINE);
    this.#progressShown = false;
  }

  #resultText(data: unknown, sentence: string): string {
    return this.isJson ? jsonLine(data) : textLine(sentence);
  }
}

/**
 * JSON on one line, even if a `RawJson` in it has several. Tabs and line ends can be dropped safely, because inside a
 * JSON string they are always escaped.
 */
export function compactJson(data: unknown): string {
  return stringifyJson(data).replace(/[\t\n\r]/g, "");
}

/** Lays JSON out without parsing it, so that every number, escape and member stays as it is. */
function indented(json: string): string {
  let [text, depth, isInString] = ["", 0, false];
  const lineBreak = (): string => `\n${"  ".repeat(depth)}`;
  for (const [token] of json.matchAll(/\\.|\{\}|\[\]|[^\\"{}[\],:]+|./gs)) {
    if (token === '"') isInString = !isInString;
    const step = isInString ? 0 : (NESTING[token] ?? 0);
    depth += step;
    if (isInString) text += token;
    else if (step > 0 || token === ",") text += token + lineBreak();
    else if (step < 0) text += lineBreak() + token;
    else text += token === ":" ? ": " : token.trim();
  }
  return text;
}

export function jsonLine(data: unknown): string {
  return textLine(compactJson(data));
}

function textLine(text: string): string {
  return `${printable(text)}\n`;
}
