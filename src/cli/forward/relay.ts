/**
 * Hands a queue's messages to a destination until it is stopped, and settles each by what the far side said.
 *
 * Only a confirmation acknowledges. Each key's order is the queue's doing: it gives out one message of a key at a time, and
 * an attempt is ended as soon as its message may have gone to somebody else.
 *
 * An outage is waited out with empty hands, since a message that is held when this process dies loses an attempt. So the
 * relay works in shifts: it gives back what it has, closes its worker, pauses, and opens another.
 */
import { hasCode, isTransient } from "../../client/errors.ts";
import { DeadMessageError, RawJson, UnattemptedError } from "../../client/index.ts";
import { Lifetime, pause } from "../../client/timing.ts";
import { messageOf } from "../../errors.ts";
import type { Invocation } from "../invocation.ts";
import { STOP_SIGNALS } from "../terminal.ts";
import { Batcher } from "./batcher.ts";
import { type Destination, deliveryId, type Message, type Outcome, type QueueName } from "./destination.ts";
import { FailureLog } from "./failure-log.ts";
import { Outages } from "./outages.ts";

/** One Ctrl-C comes twice, from the terminal and through the installed command's launcher. */
const ECHO_MS = 500;

export interface RelaySettings {
  /** How many attempts are under way at once, and the most messages in one. */
  concurrency: number;
  batch: number;
  /** The deadline of an attempt, if it has one. */
  attemptMs: number | undefined;
  /** How long the attempts that are under way may go on after a signal. */
  drainMs: number;
}

interface Held {
  message: Message;
  /** Fires once the message may be somebody else's. */
  lost: AbortSignal;
}

/** What a handler throws to have its message given back, or nothing to have it acknowledged. */
type Failure = Error | undefined;

export async function relay(
  run: Invocation,
  queue: QueueName,
  destination: Destination,
  settings: RelaySettings,
): Promise<void> {
  using log = new FailureLog((line) => run.output.note(line));
  const running = new Relay(run, queue, destination, settings, log);
  using _handler = run.terminal.onSignals(STOP_SIGNALS, () => running.stop());
  await running.run();
}

class Relay {
  readonly #run: Invocation;
  readonly #queue: QueueName;
  readonly #destination: Destination;
  readonly #settings: RelaySettings;
  readonly #log: FailureLog;
  readonly #outages = new Outages();
  readonly #batcher: Batcher<Held, Failure>;
  /** Ends when no attempt is to begin. */
  readonly #open = new Lifetime();
  /** Ends when those under way are to be cut short. */
  readonly #patience = new Lifetime();
  #shift = new Lifetime();
  #resumeAt = 0;
  #stoppedAt: number | undefined;
  #isInOutage = false;
  #fatal: { error: unknown } | undefined;

  constructor(run: Invocation, queue: QueueName, destination: Destination, settings: RelaySettings, log: FailureLog) {
    this.#run = run;
    this.#queue = queue;
    this.#destination = destination;
    this.#settings = settings;
    this.#log = log;
    this.#batcher = new Batcher(settings.batch, settings.concurrency, (batch) => this.#attempt(batch));
  }

  async run(): Promise<void> {
    const { client, output } = this.#run;
    const { namespace, name } = this.#queue;
    const { signal } = this.#open;
    // The worker meets any other error again, and knows which will pass.
    const problem = await client.call("queue/get", this.#queue, { signal }).catch((error: unknown) => error);
    const missing = hasCode(problem, "not_found") ? " There is no such queue yet." : "";
    output.note(`Delivering ${name} in ${namespace} to ${this.#destination.label}.${missing}`);
    const concurrency = this.#settings.concurrency * this.#settings.batch;
    try {
      while (!signal.aborted) {
        this.#shift = new Lifetime(signal);
        const options = { concurrency, schema: RawJson, signal: this.#shift.signal, onError: this.#onError };
        await client.work(namespace, name, this.#handle, options).closed;
        await pause(this.#resumeAt - performance.now(), signal);
      }
    } finally {
      this.#patience.detach();
    }
    if (this.#fatal) throw this.#fatal.error;
  }

  /** The first call lets the attempts under way finish, and a later one gives their messages back. */
  stop(): void {
    if (this.#stoppedAt === undefined) {
      this.#stoppedAt = performance.now();
      this.#open.end();
      this.#patience.endAfter(this.#settings.drainMs);
      this.#run.output.note("Stopping once what is under way has finished. Signal again to give that back.");
    } else if (performance.now() - this.#stoppedAt > ECHO_MS) this.#patience.end();
  }

  readonly #handle = async (message: Message, lost: AbortSignal): Promise<void> => {
    const failure = await this.#batcher.add({ message, lost });
    if (failure) throw failure;
  };

  /** A handler's own failure has been logged, and an error that will not pass ends the command. */
  readonly #onError = (error: unknown, message?: unknown): void => {
    if (!message && (isTransient(error) || hasCode(error, "quota_exceeded")))
      this.#log.note("cluster", `Waiting for the cluster. ${messageOf(error)}`);
  };

  async #attempt(batch: [Held, ...Held[]]): Promise<Failure> {
    const messages = batch.map(({ message }) => message) as [Message, ...Message[]];
    const cutShort = [this.#patience.signal, ...batch.map(({ lost }) => lost)];
    const isCutShort = (): boolean => cutShort.some(({ aborted }) => aborted);
    if (this.#shift.signal.aborted || isCutShort()) return new UnattemptedError();
    const { attemptMs } = this.#settings;
    const [attempt, startedAt] = [new Lifetime(...cutShort), performance.now()];
    if (attemptMs) attempt.endAfter(attemptMs, () => new Error(`It was not confirmed within ${attemptMs} ms.`));
    try {
      const outcome = await this.#destination.deliver(messages, attempt.signal);
      if (outcome.type !== "confirmed" && isCutShort()) return new UnattemptedError();
      return this.#judge(messages, outcome, startedAt);
    } catch (error) {
      this.#fatal ??= { error };
      this.#open.end();
      return new UnattemptedError();
    } finally {
      attempt.detach();
    }
  }

  #judge([first, ...others]: [Message, ...Message[]], outcome: Outcome, startedAt: number): Failure {
    const [id, now] = [deliveryId(this.#queue, first), performance.now()];
    const which = others.length > 0 ? `Message ${first.id} and ${others.length} more` : `Message ${first.id}`;
    if (outcome.type === "confirmed") {
      this.#outages.onConfirmed(id, startedAt, now);
      if (this.#isInOutage) this.#log.note("recovery", `${this.#destination.label} confirms messages again.`);
      this.#isInOutage = false;
      return undefined;
    }
    const failed = (reason: string): Failure => {
      this.#log.note("failed", `${which} failed attempt ${first.attempts}. ${reason}`);
      return new Error(reason);
    };
    const { reason } = outcome;
    if (outcome.type === "refused") {
      if (!outcome.isFinal) return failed(reason);
      this.#log.note("dead", `${which} is dead. ${reason}`);
      return new DeadMessageError(reason);
    }
    const { isOwnFault, delayMs, pauseMs } = this.#outages.onOutage(id, outcome, now);
    if (isOwnFault) return failed(`${reason} Other messages were confirmed meanwhile.`);
    this.#log.note("outage", `${which} will be tried again, with no attempt used. ${reason}`);
    if (pauseMs > 0) {
      this.#isInOutage = true;
      this.#resumeAt = Math.max(this.#resumeAt, now + pauseMs);
      this.#shift.end();
    }
    return new UnattemptedError(reason, { delayMs });
  }
}
