/** The methods of `client.kinds`. */
import { orNull } from "./errors.ts";
import { MethodGroup } from "./method-group.ts";
import type { CallOptions, Kind, Options, Result } from "./types.ts";

export class Kinds extends MethodGroup {
  /** Here `schema` is the kind's JSON Schema. A zod schema or the like is refused: convert it first. */
  async put(name: string, options: Options<"kind/put", "name">): Promise<Result<"kind/put">> {
    const { namespace, schema, ...rest } = options;
    return await this.transport.call("kind/put", { name, namespace, schema }, await this.forSlowCall(rest));
  }

  get(name: string, options?: CallOptions): Promise<Kind | null> {
    return orNull(this.transport.call("kind/get", { name }, options), "There is no kind");
  }

  async *list(options?: CallOptions): AsyncGenerator<Kind, void> {
    yield* (await this.transport.call("kind/list", {}, options)).items;
  }

  delete(name: string, options?: CallOptions): Promise<Result<"kind/delete">> {
    return this.transport.call("kind/delete", { name }, options);
  }
}
