/** Copies a Redis database into a namespace. Unlike a file, it is compared and written as it is read. */
import { progressText, withProgress } from "../../../bulk/batches.ts";
import { ConcordanceError } from "../../../client/index.ts";
import { count } from "../../../plural.ts";
import { CliError, EXIT } from "../../exit.ts";
import type { Invocation } from "../../invocation.ts";
import { compare } from "../compare.ts";
import type { PlacedKey, PlaceOptions } from "../place.ts";
import { ImportWriter, RUN_AGAIN, type WriteOptions } from "../write.ts";
import { parseAddress } from "./address.ts";
import { convert, PROBLEMS, shownName } from "./convert.ts";
import { greet } from "./greeting.ts";
import { type LinkOptions, RedisLink } from "./link.ts";
import { bytesOfText } from "./replies.ts";
import { type Found, RedisSource } from "./source.ts";
import { Tally } from "./tally.ts";

/** An expiry is worked out from the time that is left, so it comes out a little different in each run. */
const EXPIRY_JITTER_MS = 2000;
/** Small groups are gathered until they make a batch of about this size. */
const GATHERED = { keys: 900, bytes: 2 * 1024 * 1024 };

export interface CopyOptions extends PlaceOptions, WriteOptions, LinkOptions {
  dryRun?: boolean;
}

export class RedisCopy {
  readonly #run: Invocation;
  readonly #namespace: string;
  readonly #options: CopyOptions;
  readonly #writer: ImportWriter;
  readonly #tally: Tally;
  #gathered: PlacedKey[] = [];
  #gatheredBytes = 0;
  #maySend = true;

  constructor(run: Invocation, namespace: string, options: CopyOptions) {
    this.#run = run;
    this.#namespace = namespace;
    this.#options = options;
    this.#writer = new ImportWriter(run, options, ({ key }, message) => `The key "${key}" was refused: ${message}`);
    this.#tally = new Tally(run.output);
  }

  async from(url: string): Promise<void> {
    const address = parseAddress(url, this.#run.terminal.env.REDISCLI_AUTH);
    try {
      if (this.#options.dryRun) this.#maySend = await this.#writer.mayRehearse();
      using link = new RedisLink(address, this.#options);
      await this.#copy(link);
    } catch (error) {
      throw this.#explain(error);
    }
    this.#tally.report(address.label, this.#options.dryRun === true);
    if (this.#tally.failed > 0) this.#run.exitCode = EXIT.failed.code;
  }

  async #copy(link: RedisLink): Promise<void> {
    const { output } = this.#run;
    const { stripPrefix = "" } = this.#options;
    const size = await greet(link, (message) => output.note(`warning: ${message}`));
    const outOf = size === undefined || stripPrefix !== "" ? "" : ` of about ${size.toLocaleString("en-US")}`;
    let seen = 0;
    for await (const group of new RedisSource(link).groups(bytesOfText(stripPrefix))) {
      for (const found of group) this.#take(found);
      if (this.#gathered.length >= GATHERED.keys || this.#gatheredBytes >= GATHERED.bytes) await this.#store();
      seen += group.length;
      output.progress(`Read ${count(seen, "key")}${outOf}, wrote ${this.#writer.written.toLocaleString("en-US")}…`);
    }
    await this.#store();
  }

  #take(found: Found): void {
    if (found.state === "gone") this.#tally.addGone();
    else if (found.state === "changing") this.#tally.addUnsteady(shownName(found.name));
    else if (found.state === "otherType") this.#tally.addOtherType(found.type);
    else {
      const key = found.state === "read" ? convert(found, this.#namespace, this.#options) : PROBLEMS[found.state];
      if (typeof key === "string") this.#tally.addFailure(shownName(found.name), key);
      else this.#gather(key);
    }
  }

  #gather(key: PlacedKey): void {
    this.#gathered.push(key);
    this.#gatheredBytes += key.value.text.length;
  }

  async #store(): Promise<void> {
    const { skipExisting, dryRun } = this.#options;
    const steps = await compare(this.#run.client, this.#gathered, { skipExisting, expiryJitterMs: EXPIRY_JITTER_MS });
    [this.#gathered, this.#gatheredBytes] = [[], 0];
    if (this.#maySend) await this.#writer.sendPart(steps, dryRun === true);
    for (const step of steps) this.#tally.addStep(step);
  }

  /** Adds how much was written, unless the writer has. */
  #explain(error: unknown): unknown {
    const progress = { written: this.#writer.written, isRehearsal: true, next: RUN_AGAIN };
    if (error instanceof CliError) return new CliError(error.reason, `${error.message} ${progressText(progress)}`);
    return error instanceof ConcordanceError && !("written" in error.details) ? withProgress(error, progress) : error;
  }
}
