/** Streams: records in order, numbered without gaps, which may be the changes of keys. */
import type { Feature } from "../feature.ts";
import { feature as keysFeature } from "../keys/index.ts";
import { feature as tenantsFeature } from "../tenants/index.ts";
import { Streams } from "./commands.ts";
import { appendStep, operations } from "./operations.ts";
import type { StreamParts } from "./parts.ts";
import { Readers } from "./readers.ts";

export const feature: Feature<StreamParts> = {
  build(engine, use) {
    const { keys, writes } = use(keysFeature);
    const { tenants, deletion } = use(tenantsFeature);
    const streams = new Streams(engine, keys, tenants);
    const readers = new Readers();
    const { catalog } = streams;
    streams.onNews = readers.onNews;
    keys.rules.push(streams.rule);
    writes.guests.set(appendStep.op, streams.append);
    // Ahead of the keys, whose removal would be captured.
    deletion.erasers.unshift(catalog.erase);
    return {
      parts: { streams, readers },
      families: [streams, catalog, readers],
      gauges: [
        { name: "streams", help: "Streams.", measure: () => catalog.size },
        { name: "stream_records", help: "Records that streams hold.", measure: () => catalog.sum("records") },
        { name: "stream_bytes", help: "The size of those records.", measure: () => catalog.sum("bytes") },
      ],
    };
  },
  operations,
  steps: [appendStep],
};
