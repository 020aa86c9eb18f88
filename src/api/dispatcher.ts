/** The way that every call takes, whichever transport it came by: authorise, check, run, and account for it. */
import { ApiError, DamageError, FatalError, messageOf } from "../errors.ts";
import { classify } from "../storage/sqlite.ts";
import { authorizeOperation, authorizeParams } from "./authorize.ts";
import type { Call, Operation, Services } from "./operation.ts";
import { parseParams } from "./params.ts";

export type Answer = { result: unknown; error?: undefined } | { error: ApiError };

export class Dispatcher {
  readonly services: Services;
  inFlight = 0;
  readonly #observe: (operation: string, code: string, durationMs: number) => void;

  constructor(services: Services, observe: (operation: string, code: string, durationMs: number) => void) {
    this.services = services;
    this.#observe = observe;
  }

  /** Returns the params if the call may go ahead, and throws if not. */
  admit(operation: Operation, given: unknown, call: Call): unknown {
    authorizeOperation(operation, call.credential);
    const params = parseParams(operation, given);
    authorizeParams(operation, params, call);
    return params;
  }

  /** Never throws or rejects. A write has taken its place in line by the time this returns. */
  dispatch(operation: Operation, given: unknown, call: Call): Answer | Promise<Answer> {
    const startedAt = performance.now();
    const finish = (answer: Answer): Answer => {
      this.inFlight--;
      this.#observe(operation.name, answer.error?.code ?? "ok", performance.now() - startedAt);
      return answer;
    };
    const fail = (error: unknown): Answer => finish({ error: this.explain(error) });
    this.inFlight++;
    try {
      if (this.services.stopping.aborted && operation.access !== "public") {
        throw new ApiError("unavailable", "This node is shutting down. Nothing was applied; try another.");
      }
      const result = operation.run(this.admit(operation, given, call), call);
      return result instanceof Promise
        ? result.then((settled) => finish({ result: settled }), fail)
        : finish({ result });
    } catch (error) {
      return fail(error);
    }
  }

  /** What to tell the client. A damaged state also stops the node, so that it is rebuilt. */
  explain(error: unknown): ApiError {
    if (error instanceof ApiError) return error;
    const { node } = this.services;
    const failure = classify(error, "state");
    if (failure instanceof DamageError) node.fail(failure);
    else node.ports.logger.error({ err: error }, "A request failed unexpectedly");
    const cause = failure instanceof FatalError ? messageOf(failure) : "Its log has the details.";
    return new ApiError("internal", `The node could not handle this request. ${cause}`);
  }
}
