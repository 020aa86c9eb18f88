/** Decides what becomes of each command: it is refused, queued for EXEC, answered here, or sent on to the keys. */
import { ApiError } from "../../errors.ts";
import { wordOf } from "./arguments.ts";
import type { Bytes } from "./bytes.ts";
import type { Client } from "./client.ts";
import { CONNECTION_COMMANDS, databaseOf } from "./connection-commands.ts";
import type { OwnCommand } from "./own-command.ts";
import type { Pipeline } from "./pipeline.ts";
import { failure, nilArray, RedisError, shown, wordsOf, wrongArity } from "./replies.ts";
import { SERVER_COMMANDS } from "./server-commands.ts";
import { type Argv, countKeys, fitsArity, type Signature } from "./service.ts";
import { keysRefusal } from "./transaction.ts";

export const OWN_COMMANDS: OwnCommand[] = [...CONNECTION_COMMANDS, ...SERVER_COMMANDS];

const QUEUED = "+QUEUED\r\n";

/** What to use in place of the commands that people miss most. */
const ALTERNATIVES: [RegExp, string][] = [
  [/^(eval|evalsha|script|fcall|function)(_ro)?$/, "There are no scripts: use WATCH and MULTI, or SET with IFEQ."],
  [/^([ps]?(un)?subscribe|s?publish|pubsub)$/, "There is no pub/sub: use Concordance's watches or streams."],
  [/^(b?[lr](push|pop|move|mpop|poplpush)x?|l(len|range))$/, "There are no lists: use Concordance's queues."],
  [/^flushall$/, "FLUSHDB empties this namespace."],
];

function notOffered(name: Bytes): RedisError {
  const alternative = ALTERNATIVES.find(([names]) => names.test(wordOf(name)))?.[1];
  return new RedisError(
    `ERR unknown command '${shown(name)}': it is not offered here.${alternative ? ` ${alternative}` : ""}`,
  );
}

export class Interpreter {
  readonly #client: Client;
  readonly #pipeline: Pipeline;
  /** The last command, as the client spelled it. */
  #last: { name: Bytes; command: OwnCommand } | undefined;

  constructor(client: Client, pipeline: Pipeline) {
    this.#client = client;
    this.#pipeline = pipeline;
  }

  /** Adds exactly one thing to the pipeline. */
  take(argv: Argv, bytes: number): void {
    const command = this.#commandNamed(argv[0]);
    try {
      if (!command) throw notOffered(argv[0]);
      argv[0] = command.name;
      if (!fitsArity(command, argv)) throw wrongArity(command.name);
      const run = command.subcommands && argv.length > 1 ? subcommandOf(command, argv) : command.run;
      if (!command.worksBeforeAuth && !this.#client.isAuthenticated)
        throw new RedisError("NOAUTH Authentication required.");
      if (command.effect === "none") this.#takeOwn(command, run, argv, bytes);
      else this.#takeForKeys(command, argv, bytes);
    } catch (error) {
      if (command?.name !== "exec") this.refuse(error);
      else
        this.#abort(
          `EXECABORT Transaction discarded because of: ${wordsOf(this.#explain(error)).replace(/^ERR /, "")}`,
        );
    }
  }

  /** Answers a command that will not be run, which also dooms an open transaction. */
  refuse(error: unknown): void {
    this.#client.transaction.spoil();
    this.#pipeline.addReply(failure(this.#explain(error)));
  }

  #commandNamed(name: Bytes): OwnCommand | undefined {
    if (name === this.#last?.name) return this.#last.command;
    const command = this.#client.around.commands.get(wordOf(name));
    if (command) this.#last = { name, command };
    return command;
  }

  #takeForKeys(command: Signature, argv: Argv, bytes: number): void {
    const client = this.#client;
    const { transaction, around } = client;
    const { database = client.database } = transaction;
    const lane = database === client.database ? client.lane : client.laneIn(database);
    const [keys, writes] = [countKeys(command, argv) || 1, command.effect === "writes"];
    const refusal = writes ? lane.refusals.write : lane.refusals.read;
    if (refusal) throw refusal;
    const excess = keysRefusal("This command", keys, writes ? keys : 0);
    if (excess) throw excess;
    if (transaction.isOpen) {
      transaction.addStep(lane.namespace, argv, command, keys, bytes);
      this.#pipeline.addReply(QUEUED);
    } else if (command.effect === "searches") {
      const { caller } = around;
      this.#addTask(() => caller.read(lane, 1, caller.errands.search, { namespace: lane.namespace, argv }), bytes);
    } else this.#pipeline.addRequest({ lane, unit: argv, effect: command.effect, keys, bytes });
  }

  #takeOwn(command: OwnCommand, run: OwnCommand["run"], argv: Argv, bytes: number): void {
    const client = this.#client;
    const { transaction } = client;
    const { name, inTransaction, runAlone } = command;
    const answer = (): Bytes => {
      try {
        return run?.(argv, client) as Bytes;
      } catch (error) {
        return failure(this.#explain(error));
      }
    };
    if (transaction.isOpen && inTransaction !== "runs") {
      if (inTransaction === "refused") throw new RedisError("ERR Command not allowed inside a transaction");
      transaction.addOwn(answer, bytes + (command.subcommands || name === "info" ? DESCRIPTION_BYTES : 0));
      if (name === "select") transaction.database = validDatabase(argv[1] as Bytes) ?? transaction.database;
      this.#pipeline.addReply(QUEUED);
    } else if (name === "exec") this.#exec();
    else if (runAlone) this.#addTask(() => runAlone(argv, client), bytes);
    // It tells how many keys there are, so it comes after the writes before it.
    else if (name === "info") this.#addTask(() => client.countKeys().then(answer), bytes);
    else this.#pipeline.addReply(answer());
  }

  #exec(): void {
    const { transaction, lane, protocol } = this.#client;
    if (!transaction.isOpen) this.#pipeline.addReply(failure(new RedisError("ERR EXEC without MULTI")));
    else if (transaction.isSpoiled) this.#abort("EXECABORT Transaction discarded because of previous errors.");
    else {
      if (transaction.isDisowned) this.#pipeline.addReply(nilArray(protocol));
      else {
        this.#pipeline.addRequest({ lane, ...transaction.toOrder(protocol) });
        if (transaction.hasOwnCommands) this.#pipeline.hold();
      }
      transaction.discard();
    }
  }

  #abort(words: Bytes): void {
    this.#client.transaction.discard();
    this.#pipeline.addReply(failure(new RedisError(words)));
  }

  #addTask(task: () => Promise<Bytes>, bytes: number): void {
    this.#pipeline.addTask(() => task().catch((error) => failure(this.#explain(error))), bytes);
  }

  #explain(error: unknown): ApiError {
    return error instanceof ApiError ? error : this.#client.around.dispatcher.explain(error);
  }
}

/** What a queued command counts for whose reply is far longer than itself. */
const DESCRIPTION_BYTES = 16 * 1024;

function subcommandOf({ name, subcommands = {} }: OwnCommand, argv: Argv): OwnCommand["run"] {
  const word = wordOf(argv[1]);
  const subcommand = Object.hasOwn(subcommands, word) ? subcommands[word] : undefined;
  if (!subcommand) {
    const offered = `${name} has ${Object.keys(subcommands).join(", ")}`.toUpperCase().replace(" HAS ", " has ");
    throw new RedisError(`ERR unknown subcommand '${shown(argv[1] as Bytes)}': it is not offered here. ${offered}.`);
  }
  if (!fitsArity(subcommand, argv)) throw wrongArity(`${name}|${word}`);
  return subcommand.run;
}

function validDatabase(bytes: Bytes): number | undefined {
  try {
    return databaseOf(bytes);
  } catch {
    return undefined;
  }
}
