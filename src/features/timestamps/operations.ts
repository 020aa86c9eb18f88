/** Asking for timestamps. */
import { z } from "zod";
import * as field from "../../api/fields.ts";
import { operationsOver } from "../../api/operation.ts";
import { LIMITS } from "../../limits.ts";
import type { Timestamps } from "./commands.ts";

export interface TimestampParts {
  timestamps: Timestamps;
}

const operation = operationsOver<TimestampParts>();

export const operations = [
  operation({
    name: "timestamp/next",
    summary: "Gives a run of timestamps, each higher than any given before.",
    access: "write",
    routes: [{ method: "POST", path: "/timestamps" }],
    params: z.strictObject({ count: z.int().min(1).max(LIMITS.timestampsPerCall).optional(), ...field.writeOptions }),
    result: z.object({
      first: z.string().describe("48 bits of milliseconds and 16 of counter, in decimal."),
      count: z.int(),
    }),
    touches: () => [],
    servedBy: "home",
    run: (params, call, { timestamps }) => call.write(params, timestamps.next, { count: params.count ?? 1 }),
  }),
];
