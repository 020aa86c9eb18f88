/** Timestamps: numbers that follow the date, and are each higher than any given before. */
import type { Feature } from "../feature.ts";
import { Timestamps } from "./commands.ts";
import { operations, type TimestampParts } from "./operations.ts";

export const feature: Feature<TimestampParts> = {
  build({ store, calendar }) {
    const timestamps = new Timestamps(store, calendar);
    return { parts: { timestamps }, families: [timestamps] };
  },
  operations,
};
