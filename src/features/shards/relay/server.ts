/** The answering end of the links from other nodes: it runs their clients' calls here, and answers their own questions. */
import type { Authenticator, Credential } from "../../../api/credentials.ts";
import type { Answer, Dispatcher } from "../../../api/dispatcher.ts";
import type { NodeCall } from "../../../api/node-call.ts";
import type { Operation } from "../../../api/operation.ts";
import { TaggedJson } from "../../../api/results.ts";
import { type Errand, isMoved } from "../../../api/routing.ts";
import type { Outpost, Wire, WireEvents } from "../../../api/site.ts";
import { ApiError } from "../../../errors.ts";
import { toJson } from "../../../json/text.ts";
import type { WatchHub } from "../../../watch/hub.ts";
import { Channel } from "./channel.ts";
import { Line } from "./line.ts";
import type { Links } from "./links.ts";
import type { Locator } from "./locator.ts";
import { type Caller, type Control, type Relayed, type Reply, type Request, unpack } from "./messages.ts";
import { StandIn } from "./stand-in.ts";

const SWEEP_MS = 100;
/** A node that has subscriptions here pings far more often than this. */
const SILENCE_MS = 90_000;
const REMEMBERED_LEGS = 10_000;

export interface Api {
  dispatcher: Dispatcher;
  authenticator: Authenticator;
  errands: ReadonlyMap<string, Errand>;
}

/** Each answers a question of that name. */
export type Answers = Record<string, (args: never) => unknown>;

/** What the router must know of a call that has come from another node. */
export interface Arrival {
  tenants: string[];
  line: Line | undefined;
}

interface Needs {
  outpost: Outpost;
  watches: WatchHub;
  links: Links;
  locator: Locator;
  api: Api;
  answers: Answers;
  arrivals: WeakMap<NodeCall, Arrival>;
}

interface Session {
  channel: Channel;
  standIns: Map<number, { standIn: StandIn; credential: Credential }>;
  lines: Map<number, Line>;
}

export function credentialOf(caller: Caller, { authenticator }: Api): Credential {
  return caller.type === "token" ? caller : authenticator.keyLike(caller);
}

export class RelayServer {
  readonly #needs: Needs;
  readonly #sessions = new Set<Session>();
  #sinceSweepMs = 0;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  readonly accept = (wire: Wire): Omit<WireEvents, "open"> => {
    const channel = new Channel(wire, this.#needs.outpost.clock);
    const session: Session = { channel, standIns: new Map(), lines: new Map() };
    this.#sessions.add(session);
    channel.onMessage = (message) => {
      if ("on" in message) this.#control(session, message);
      else if ("shard" in message) this.#request(session, message);
    };
    return { message: (text) => channel.receive(text), close: () => this.#close(session) };
  };

  tick(elapsedMs: number): void {
    this.#sinceSweepMs += elapsedMs;
    const isSweep = this.#sinceSweepMs >= SWEEP_MS;
    if (isSweep) this.#sinceSweepMs = 0;
    for (const session of this.#sessions) {
      session.channel.tick(elapsedMs);
      if (session.channel.silentMs > SILENCE_MS) this.#close(session);
      else if (isSweep) this.#sweep(session);
    }
  }

  stop(): void {
    for (const session of this.#sessions) this.#close(session);
  }

  /** As for its own clients: a node that is out of touch serves no subscription, and none outlasts its token. */
  #sweep({ standIns }: Session): void {
    const { outpost, watches, api } = this.#needs;
    const standing = new Map<string, boolean>();
    for (const { standIn, credential } of standIns.values()) {
      if (!standIn.isSubscribed) continue;
      const stands =
        credential.type !== "token" ||
        standing.getOrInsertComputed(credential.id, () => api.authenticator.stands(credential));
      if (outpost.isFresh && stands) watches.drained(standIn);
      else standIn.interrupt();
    }
  }

  #close(session: Session): void {
    if (!this.#sessions.delete(session)) return;
    session.channel.close();
    for (const { standIn } of session.standIns.values()) standIn.end();
  }

  #control({ standIns }: Session, { on, sent, sync, cancel }: Control): void {
    const { outpost, watches } = this.#needs;
    const standIn = standIns.get(on)?.standIn;
    if (!standIn) return;
    if (sent) standIn.confirm(sent);
    if (cancel) standIn.end();
    if (!sync) return;
    const ask = (): unknown => watches.requestProgress(standIn, watches.describe(standIn)?.topic.id ?? "");
    outpost.barrier().then(ask, () => standIn.interrupt());
  }

  #request(session: Session, request: Request): void {
    const { links, outpost, api } = this.#needs;
    const reply = (fields: Omit<Reply, "id">): void => {
      const leader = outpost.leaderAddress === outpost.address ? undefined : outpost.leaderAddress;
      session.channel.send({ id: request.id, ...fields, leader });
    };
    const refuse = (error: unknown): void => reply({ error: api.dispatcher.explain(error).body });
    if (request.shard !== links.own || (request.realm ?? links.realm) !== (links.realm ?? request.realm)) {
      const cause = request.shard === links.own ? "belongs to another home" : `is of the shard ${links.own}`;
      session.channel.send({
        id: request.id,
        error: new ApiError("unavailable", `The node at that address ${cause}.`).body,
      });
    } else if ("ask" in request) {
      Promise.try(() => this.#answer(request.ask, request.args)).then((value) => reply({ value }), refuse);
    } else {
      const { call } = request;
      api.dispatcher.announceWork(call.bytes);
      const standIn = this.#standIn(session, request.id, call);
      // In a line of the tenant's, so that its writes keep their order.
      api.dispatcher.pacer.later(
        call.tenants[0] ?? "",
        () => void this.#call(session, call, standIn, reply).catch(refuse),
      );
    }
  }

  #answer(name: string, args: unknown): unknown {
    const { answers } = this.#needs;
    if (!Object.hasOwn(answers, name)) throw new ApiError("conflict", `This node cannot answer ${name}. Upgrade it.`);
    return answers[name]?.(args as never);
  }

  /** A call needs one if it may wait for long, or opens a subscription. */
  #standIn({ channel, standIns }: Session, id: number, { name, caller }: Relayed): StandIn | undefined {
    const { api, watches } = this.#needs;
    const errand = api.errands.get(name);
    if (!errand?.slow && errand?.routes?.length !== 0) return undefined;
    const standIn = new StandIn(id, channel, watches, () => standIns.delete(id));
    const credential = credentialOf(caller, api);
    standIn.isEntitled = api.authenticator.follow(credential);
    standIns.set(id, { standIn, credential });
    return standIn;
  }

  async #call(
    session: Session,
    relayed: Relayed,
    standIn: StandIn | undefined,
    reply: (fields: Omit<Reply, "id">) => void,
  ): Promise<void> {
    const { api, locator, arrivals, watches } = this.#needs;
    const { name, given, tenants, claims, leg } = relayed;
    const errand = api.errands.get(name);
    if (!errand) throw new ApiError("conflict", `The tenant's shard does not know ${name}. Upgrade it.`);
    if (session.channel.isFull)
      throw new ApiError("overloaded", "Too many replies are waiting to be passed on. Retry.");
    const call = api.dispatcher.newCall(credentialOf(relayed.caller, api), standIn);
    Object.assign(call, {
      preconditions: relayed.preconditions,
      bytes: relayed.bytes,
      presence: standIn,
      isRelayed: true,
    });
    call.tenant ||= tenants[0] ?? "";
    locator.learn({ claims });
    const line = leg === undefined ? undefined : this.#lineOf(session, leg);
    call.writes = line?.writes;
    arrivals.set(call, { tenants, line });
    const answer: Answer = await (errand.routes
      ? api.dispatcher.dispatch(errand as Operation, unpack(given), call)
      : api.dispatcher.perform(errand, given, call, name, 1));
    const subscription = standIn && !answer.error ? watches.describe(standIn) : undefined;
    if (!subscription) standIn?.end();
    if (answer.error) {
      const referral = isMoved(answer.error) ? locator.referralFor(tenants) : undefined;
      return reply({ error: answer.error.body, referral, changes: referral && call.changes?.() });
    }
    const { result } = answer;
    const topic = subscription && pick(subscription.topic, ["id", "name", "isNamed", "tenant"]);
    const entry = result instanceof TaggedJson ? pick(result, ["seq", "version", "form", "etag"]) : undefined;
    const text = errand.routes ? toJson(result) : JSON.stringify(result);
    reply({ result: text, entry, hasProposed: call.hasProposed, topic, after: subscription?.after });
    if (standIn) standIn.isSubscribed = subscription !== undefined;
    call.afterReply?.();
  }

  #lineOf({ lines }: Session, leg: number): Line {
    if (lines.size > REMEMBERED_LEGS) lines.delete(lines.entries().find(([, line]) => line.isBroken)?.[0] ?? 0);
    return lines.getOrInsertComputed(leg, () => {
      const line: Line = new Line(() => line.isBroken || lines.delete(leg));
      return line;
    });
  }
}

function pick<From extends object, Name extends keyof From>(from: From, names: Name[]): Pick<From, Name> {
  return Object.fromEntries(names.map((name) => [name, from[name]])) as Pick<From, Name>;
}
