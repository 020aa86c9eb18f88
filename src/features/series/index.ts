/** Time series: numbers by time and tags, with retention, and queries that aggregate them. */
import type { Feature } from "../feature.ts";
import { feature as keysFeature } from "../keys/index.ts";
import { feature as tenantsFeature } from "../tenants/index.ts";
import { Series } from "./commands.ts";
import { operations, recordStep, type SeriesParts } from "./operations.ts";

export const feature: Feature<SeriesParts> = {
  build(engine, use) {
    const { tenants, deletion } = use(tenantsFeature);
    const series = new Series(engine, tenants);
    const { catalog } = series;
    deletion.erasers.unshift(catalog.erase);
    use(keysFeature).writes.guests.set(recordStep.op, series.record);
    return {
      parts: { series },
      families: [catalog, series],
      gauges: [
        { name: "series", help: "Time series.", measure: () => catalog.size },
        { name: "series_points", help: "Points in all time series.", measure: () => catalog.sum("points") },
        { name: "series_bytes", help: "Bytes of all time series.", measure: () => catalog.sum("bytes") },
      ],
    };
  },
  operations,
  steps: [recordStep],
};
