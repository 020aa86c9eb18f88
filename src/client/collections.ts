/** The methods that `client.streams`, `client.queues` and `client.series` have in common. */
import { orNull } from "./errors.ts";
import { MethodGroup } from "./method-group.ts";
import { itemsOf } from "./pages.ts";
import type { NamedOptions, Options, Result } from "./types.ts";

type Noun = "stream" | "queue" | "series";

export abstract class Collections<Kind extends Noun> extends MethodGroup {
  protected abstract readonly noun: Noun;

  /** Its settings and counts, or null if there is none of that name. */
  get(namespace: string, name: string, options?: NamedOptions<"stream/get">): Promise<Result<`${Kind}/get`> | null> {
    const call = this.transport.call(`${this.noun}/get`, { namespace, name }, options);
    return orNull(call as Promise<Result<`${Kind}/get`>>, `There is no ${this.noun} `);
  }

  /** Those of a namespace, or without one all that the token may read. `limit` is the size of a page. */
  list(
    namespace?: string,
    options: Options<"stream/list", "namespace"> = {},
  ): AsyncGenerator<Result<`${Kind}/get`>, void> {
    const fetchPage = (start?: string) => this.transport.call(`${this.noun}/list`, { namespace, start }, options);
    return itemsOf<unknown>(fetchPage, options.start) as AsyncGenerator<Result<`${Kind}/get`>, void>;
  }

  /** Deletes it, with all that it holds. */
  delete(namespace: string, name: string, options?: NamedOptions<"stream/delete">): Promise<{ deleted: boolean }> {
    return this.transport.call(`${this.noun}/delete`, { namespace, name }, options);
  }
}
