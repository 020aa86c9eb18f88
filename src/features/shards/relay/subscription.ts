/**
 * A client's subscription that another shard serves.
 *
 * It must miss nothing and repeat nothing, whichever node dies and wherever its tenant moves. Every batch of notifications
 * comes with the cursor that follows it. When the other end goes, the client's own call is made again from the cursor of the
 * last batch that was kept. If that cannot be done, the client is told, or its socket is closed.
 */
import type { Connection } from "../../../api/client-link.ts";
import type { Parting } from "../../../api/routing.ts";
import { ApiError } from "../../../errors.ts";
import { LIMITS } from "../../../limits.ts";
import { notification } from "../../../watch/notifications.ts";
import type { StepEnd, Subscriber } from "../../../watch/subscription.ts";
import type { Tail } from "../../../watch/tail.ts";
import type { Notes, Reply } from "./messages.ts";
import type { Peer } from "./peer.ts";
import type { Itinerary } from "./trip.ts";

type Stream = NonNullable<Itinerary["stream"]>;

export interface Surroundings {
  /** What all of them hold for their clients. */
  held: { chars: number };
  /** Makes the client's call again. */
  resume(after: number, stream: Stream): Promise<unknown>;
}

export class RelayedSubscription implements Tail {
  id = "";
  name = "";
  isNamed = false;
  tenant = "";
  readonly stream: Stream = { listen: () => this.#listen(), opened: (peer, reply) => this.#opened(peer, reply) };
  readonly #connection: Connection;
  readonly #around: Surroundings;
  #texts: string[] = [];
  /** Undefined during a snapshot. */
  #after: number | undefined;
  /** Counts the attempts, so that nothing is taken from one that has been given up. */
  #attempt = 0;
  #hasNotes = false;
  /** The attempt's other end went before its reply was taken, if there is one. */
  #hasEndedEarly = false;
  #far: { peer: Peer; id: number } | undefined;
  /** What it does once it has sent all that it holds. */
  #next: "listen" | "resume" | "end" = "listen";
  #isClosed = false;
  #wantsProgress = false;
  #wake: (() => void) | undefined;

  constructor(connection: Connection, around: Surroundings) {
    this.#connection = connection;
    this.#around = around;
  }

  /** For one that has been served here until now. */
  takeOver({ topic, after }: Parting): void {
    this.#describe(topic);
    [this.#after, this.#next, this.#wantsProgress] = [after, "resume", true];
  }

  step(subscriber: Subscriber): StepEnd {
    let [count, chars] = [0, 0];
    for (const text of this.#texts) {
      if (!subscriber.accepts(text.length)) break;
      subscriber.send(text);
      count++;
      chars += text.length;
    }
    this.#texts.splice(0, count);
    this.#around.held.chars -= chars;
    if (chars > 0) this.#far?.peer.control({ on: this.#far.id, sent: chars });
    if (this.#texts.length > 0 || (this.#next === "resume" && !subscriber.accepts(0))) return "blocked";
    if (this.#next === "resume") void this.#resume();
    return this.#next === "end" && this.#texts.length === 0 ? "reset" : this.#texts.length > 0 ? "more" : "idle";
  }

  listen(wake: () => void): () => void {
    this.#wake = wake;
    return () => {
      this.#wake = undefined;
    };
  }

  requestProgress(): boolean {
    this.#wantsProgress = true;
    this.#far?.peer.control({ on: this.#far.id, sync: true });
    return true;
  }

  close(): void {
    this.#isClosed = true;
    this.#letGo();
    for (const text of this.#texts.splice(0)) this.#around.held.chars -= text.length;
  }

  #describe({ id, name, isNamed, tenant }: Parting["topic"]): void {
    [this.id, this.name, this.isNamed, this.tenant] = [id, name, isNamed, tenant];
  }

  #listen(): (notes: Notes) => void {
    const attempt = ++this.#attempt;
    this.#hasNotes = this.#hasEndedEarly = false;
    return (notes) => {
      if (attempt === this.#attempt && !this.#isClosed) this.#take(notes);
    };
  }

  /** Its first notes may have come already, in the same frame as the reply. */
  #opened(peer: Peer, { id, topic, after }: Reply): void {
    this.#far = { peer, id };
    if (topic) this.#describe(topic);
    if (!this.#hasNotes) this.#after = after;
    if (this.#hasEndedEarly) this.#take({ of: id, texts: [], end: "resume" });
    else if (this.#isClosed || this.#next !== "listen") this.#letGo();
    else if (this.#wantsProgress) this.requestProgress();
  }

  #take({ texts, after, end }: Notes): void {
    const { held } = this.#around;
    // Past the budget, a client that is not reading holds only its cursor.
    const isDropped = held.chars > LIMITS.unsentBytes && (this.#texts.length > 0 || !this.#connection.accepts(0));
    if (!isDropped && (texts.length > 0 || after !== undefined)) {
      for (const text of texts) this.#hold(text);
      [this.#after, this.#hasNotes] = [after, true];
    }
    // A link that broke before the reply came is the trip's to deal with.
    this.#hasEndedEarly = end === "resume" && !this.#far && !this.#hasNotes;
    if (this.#hasEndedEarly) return;
    if (isDropped || end) {
      this.#next = end === "reset" && !isDropped ? "end" : "resume";
      this.#letGo();
    }
    this.#wake?.();
  }

  #hold(text: string): void {
    this.#texts.push(text);
    this.#around.held.chars += text.length;
  }

  #letGo(): void {
    this.#attempt++;
    this.#far?.peer.control({ on: this.#far.id, cancel: true });
    this.#far = undefined;
  }

  async #resume(): Promise<void> {
    this.#next = "listen";
    try {
      if (this.#after === undefined)
        throw new ApiError("history_gone", "The snapshot was cut short by its shard. Subscribe again with a snapshot.");
      await this.#around.resume(this.#after, { ...this.stream, isAlways: true });
    } catch (error) {
      if (this.#isClosed) return;
      const isFinal = error instanceof ApiError && ["history_gone", "not_found"].includes(error.code);
      // A socket whose token has ended is closed for that reason in a moment.
      if (error instanceof ApiError && error.code === "unauthorized") return;
      if (!isFinal)
        return this.#connection.interrupt("A shard that this socket follows is out of reach. Resume later.");
      this.#hold(
        notification("watch/reset", JSON.stringify({ topic: this.name, reason: error.message, ...error.details })),
      );
      this.#next = "end";
      this.#wake?.();
    }
  }
}
