/** The way that every call takes, whichever transport it came by: authorise, check, run, and account for it. */

import type { ErrorCode } from "../errors.ts";
import { ApiError, DamageError, FatalError, messageOf, StateClosedError } from "../errors.ts";
import { extractTenantId } from "../namespace/grammar.ts";
import type { RaftNode } from "../node/raft-node.ts";
import type { StatusSource } from "../node/status.ts";
import { whyNotReady } from "../node/status.ts";
import { classify } from "../storage/sqlite.ts";
import { authorizeOperation, authorizeParams } from "./authorize.ts";
import type { Call } from "./call.ts";
import type { Connection } from "./client-link.ts";
import type { Credential } from "./credentials.ts";
import type { Activity } from "./fairness/activity.ts";
import { NO_TENANT } from "./fairness/activity.ts";
import type { Pacer } from "./fairness/pacer.ts";
import { Waits } from "./fairness/waits.ts";
import type { Backend } from "./node-call.ts";
import { NodeCall } from "./node-call.ts";
import type { Operation } from "./operation.ts";
import { parseParams } from "./params.ts";
import { type Errand, isMoved, type Request } from "./routing.ts";

export type Answer = { result: unknown; error?: undefined } | { error: ApiError };

export interface DispatcherOptions extends Omit<Backend, "waits"> {
  activity: Pick<Activity, "note">;
  node: Backend["node"] & StatusSource & Pick<RaftNode, "fail">;
  /** Told of each call that has been answered. */
  observe(operation: string, code: string, durationMs: number, count?: number): void;
}

/** Refusals that a client can avoid. A conflict or a missing key is an ordinary answer. */
const OWN_FAULT: ErrorCode[] = [
  "invalid_request",
  "too_large",
  "overloaded",
  "quota_exceeded",
  "forbidden",
  "read_only",
];

interface Naming {
  namespace?: string;
  tenant?: string;
  tenantId?: string;
  operations?: Naming[];
  keys?: Naming[];
}

/** The tenant that a call with a key is made for. A gateway may serve many with one key, and they take turns too. */
function tenantNamedIn({ namespace, tenant, tenantId, operations, keys }: Naming): string {
  if (namespace !== undefined) return extractTenantId(namespace);
  const first = (operations ?? keys)?.[0];
  return tenant ?? tenantId ?? (first ? tenantNamedIn(first) : NO_TENANT);
}

export class Dispatcher {
  inFlight = 0;
  readonly #backend: DispatcherOptions & Backend;

  constructor(options: DispatcherOptions) {
    const waits = new Waits(options.pacer);
    this.#backend = { ...options, waits };
    options.stopping.addEventListener("abort", () => waits.wakeAll());
  }

  get stopping(): boolean {
    return this.#backend.stopping.aborted;
  }

  get isSharded(): boolean {
    return this.#backend.routing.isSharded;
  }

  /** Unless it must be `exact`, a token that has just ended may pass, for a call that is going to check it again. */
  authenticate(secret: string | undefined, exact = true): Credential | Promise<Credential> {
    return this.#backend.authenticator.authenticate(secret, exact);
  }

  /** Has every call that waits look again. */
  wakeAll(): void {
    this.#backend.waits.wakeAll();
  }

  newCall(credential: Credential, connection?: Connection): NodeCall {
    return new NodeCall(this.#backend, credential, connection);
  }

  get pacer(): Pacer {
    return this.#backend.pacer;
  }

  /** Call before parsing a request of this size. */
  announceWork(bytes: number): void {
    this.#backend.node.announceWork(bytes);
  }

  /** Returns the params if the call may go ahead, and throws if not. */
  admit(operation: Operation, given: unknown, call: Call): unknown {
    authorizeOperation(operation, call.credential);
    const params = parseParams(operation, given);
    authorizeParams(operation, params, call);
    return params;
  }

  /** Never throws or rejects. A write has taken its place in line by the time this returns. */
  dispatch(operation: Operation, given: unknown, call: NodeCall): Answer | Promise<Answer> {
    return this.#account(operation.name, 1, call, (startedAt) => {
      if (operation.access !== "public") this.#requireServing();
      const params = this.admit(operation, given, call);
      if (call.credential.type !== "token") call.tenant = tenantNamedIn(params as Naming);
      this.#backend.activity.note(call.tenant, startedAt);
      return this.#run(operation, given, params, call);
    });
  }

  /** Likewise for work that its adapter has authorised itself, and that stands for `count` of its clients' calls. */
  perform(errand: Errand, params: unknown, call: NodeCall, name: string, count: number): Answer | Promise<Answer> {
    return this.#account(name, count, call, (startedAt) => {
      this.#requireServing();
      this.#backend.activity.note(call.tenant, startedAt);
      return this.#run(errand, params, params, call);
    });
  }

  /** For a call that was refused before it could be dispatched, such as for its credential or its body. */
  countRefusal({ name }: Operation, { code }: ApiError): void {
    this.#backend.observe(name, code, 0);
  }

  /** What to tell the client. A damaged state also stops the node, so that it is rebuilt. */
  explain(error: unknown, call?: Pick<NodeCall, "tenant" | "bytes"> & { hasProposed?: boolean }): ApiError {
    if (error instanceof ApiError) {
      if (call && OWN_FAULT.includes(error.code)) this.#backend.pacer.refused(call.tenant, call.bytes);
      return error;
    }
    const { node } = this.#backend;
    if (error instanceof StateClosedError && !node.running)
      return call?.hasProposed
        ? new ApiError("outcome_unknown", "This node stopped before it could answer. The write may have been applied.")
        : new ApiError("unavailable", "This node is not serving. Try another.");
    const failure = classify(error, "state");
    if (failure instanceof DamageError) {
      if (failure.file !== "snapshot") node.fail(failure);
      return call?.hasProposed
        ? new ApiError("outcome_unknown", "This node has met damage in its files. The write may have been applied.")
        : new ApiError("unavailable", "This node has met damage in its files. Retry, or try another.");
    }
    node.ports.logger.error({ err: error }, "A request failed unexpectedly");
    const cause = failure instanceof FatalError ? messageOf(failure) : "Its log has the details.";
    return new ApiError("internal", `The node could not handle this request. ${cause}`);
  }

  #run(errand: Errand, given: unknown, params: unknown, call: NodeCall): unknown {
    const { routing } = this.#backend;
    call.request = { errand, given };
    return routing.isSharded ? routing.run(call.request, params, call) : errand.run(params, call);
  }

  /** For a call that was under way when the cluster got its first shard. */
  #rerun(call: NodeCall): unknown {
    const { errand, given } = call.request as Request;
    const changed = { ...(given as object), ...call.changes?.() };
    return this.#run(errand, changed, errand.routes ? parseParams(errand as Operation, changed) : changed, call);
  }

  #requireServing(): void {
    if (!this.stopping) return;
    throw new ApiError("unavailable", `${whyNotReady(this.#backend.node)} Nothing was applied; try another.`);
  }

  #account(name: string, count: number, call: NodeCall, run: (startedAt: number) => unknown): Answer | Promise<Answer> {
    const startedAt = performance.now();
    const finish = (answer: Answer): Answer => {
      this.inFlight--;
      this.#backend.observe(name, answer.error?.code ?? "ok", performance.now() - startedAt, count);
      return answer;
    };
    const succeed = (result: unknown): Answer => finish({ result });
    const refuse = (error: unknown): Answer => finish({ error: this.explain(error, call) });
    const wasSharded = this.isSharded;
    const fail = (error: unknown): Answer | Promise<Answer> =>
      !wasSharded && isMoved(error) ? Promise.try(() => this.#rerun(call)).then(succeed, refuse) : refuse(error);
    this.inFlight++;
    try {
      const result = run(startedAt);
      return result instanceof Promise ? result.then(succeed, fail) : succeed(result);
    } catch (error) {
      return fail(error);
    }
  }
}
