/** Reads the records that `stream append` and the messages that `queue send` are given: one argument, or many lines. */
import { type Command, Option } from "commander";
import { type NewRecord, RawJson } from "../client/index.ts";
import { pairs } from "./arguments.ts";
import { CliError } from "./exit.ts";
import { feed } from "./feed.ts";
import { FileError, jsonOf, type Located } from "./import/document.ts";
import type { Invocation } from "./invocation.ts";
import { jsonLines, textLines } from "./lines.ts";
import { typedValue } from "./values.ts";

/** What `read` and `peek` show beside the payload. It is passed over, so that their output can be written elsewhere. */
const SHOWN_ONLY = ["offset", "timestamp", "id", "attempts", "sentAt", "redrives", "receipt", "until", "error"];

export interface PayloadFlags {
  file?: string;
  string?: boolean;
  whole?: boolean;
  key?: string;
  header?: Record<string, string>;
}

interface Payloads<Item> {
  noun: string;
  typed: string | undefined;
  flags: PayloadFlags;
  /** The fields that an item may have beside value, key and headers, each with what it is unless its line says. */
  further?: Omit<Item, keyof NewRecord>;
  write(items: Item[]): Promise<void>;
}

export function takingPayloads(command: Command, noun: string): Command {
  const whole = new Option("--whole", `each line is a whole ${noun}, as in {"value": 1, "key": "a"}`);
  return command
    .argument("[value]", "JSON, or else plain text; without it, a JSON value on each line of standard input")
    .option("-f, --file <file>", "read the lines from a file")
    .option("-s, --string", "take the value or each line as text, even if it looks like JSON")
    .addOption(whole.conflicts("string"))
    .option("--key <key>", `the key of each ${noun}`)
    .option("--header <name=value>", "a header; may be given many times", pairs);
}

/** Gives how many were written. */
export async function writePayloads<Item extends NewRecord>(
  run: Invocation,
  payloads: Payloads<Item>,
): Promise<number> {
  const { noun, typed, flags, further, write } = payloads;
  const common = { key: flags.key, headers: flags.header, ...further };
  if (typed === undefined) {
    const names = ["value", ...Object.keys(common)];
    const fields = (line: Located): object =>
      flags.whole ? fieldsOf(line, names, SHOWN_ONLY) : { value: new RawJson(jsonOf(line)) };
    const itemOf = (line: Located): Item => ({ ...common, ...fields(line) }) as unknown as Item;
    return await feed(run, {
      noun,
      file: flags.file ?? "-",
      lines: flags.string ? textLines : jsonLines,
      itemOf,
      write,
    });
  }
  if (flags.file !== undefined || flags.whole)
    throw new CliError("badInput", "--file and --whole are for lines. Give either those or a value.");
  await write([{ ...common, value: flags.string ? typed : typedValue(typed) } as unknown as Item]);
  return 1;
}

/** The members of a line's object as exact text, for the node to check. It must have a `value`. */
export function fieldsOf(
  { line, value }: Located,
  names: string[],
  passedOver: string[] = [],
): Record<string, RawJson> {
  if (!(value instanceof Map) || !value.has("value")) throw new FileError(line, 'expected an object with a "value"');
  const fields: Record<string, RawJson> = {};
  for (const [name, member] of value) {
    if (names.includes(name)) fields[name] = new RawJson(jsonOf(member));
    else if (!passedOver.includes(name))
      throw new FileError(member.line, `unknown field ${JSON.stringify(name)}; expected ${names.join(", ")}`);
  }
  return fields;
}
