/** The methods of `client.modes`. */
import { MethodGroup } from "./method-group.ts";
import { itemsOf } from "./pages.ts";
import type { Mode, Options } from "./types.ts";

/** A node holds its answer for up to 3 s, while the namespace drains. */
const ATTEMPT_MS = 8000;

export class Modes extends MethodGroup {
  /** On the way back to strong, the result is `draining` if a member has yet to hand over its writes. */
  async put(namespace: string, options: Options<"mode/put", "namespace">): Promise<Mode> {
    await this.transport.findNode(options);
    return await this.transport.call(
      "mode/put",
      { namespace, mode: options.mode },
      { attemptTimeoutMs: ATTEMPT_MS, ...options },
    );
  }

  get(namespace: string, options?: Options<"mode/get", "namespace">): Promise<Mode> {
    return this.transport.call("mode/get", { namespace }, options);
  }

  /** The namespaces that are not strong. */
  list(options: Options<"mode/list"> = {}): AsyncGenerator<Mode, void> {
    return itemsOf((start) => this.transport.call("mode/list", { start }, options), options.start);
  }
}
