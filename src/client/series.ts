/** The methods of `client.series`. */
import { Collections } from "./collections.ts";
import type { NamedOptions, Point, Result, SeriesInfo, SeriesLine } from "./types.ts";

export class Series extends Collections<"series"> {
  protected readonly noun = "series";

  /** Creates a series, or replaces all of its settings. */
  put(namespace: string, name: string, options?: NamedOptions<"series/put">): Promise<SeriesInfo> {
    return this.transport.call("series/put", { namespace, name }, options);
  }

  /** Records all of the points or none. */
  record(
    namespace: string,
    name: string,
    points: Point[],
    options?: NamedOptions<"series/record", "points">,
  ): Promise<Result<"series/record">> {
    return this.transport.call("series/record", { namespace, name, points }, options);
  }

  async query(
    namespace: string,
    name: string,
    options: NamedOptions<"series/query"> = {},
  ): Promise<{ series: SeriesLine[] }> {
    // Values are stored as doubles, so a large one must stay a number and not become a bigint.
    const read = async (response: Response): Promise<{ series: SeriesLine[] }> => JSON.parse(await response.text());
    return await this.transport.callWith("series/query", { namespace, name }, await this.forSlowCall(options), read);
  }
}
