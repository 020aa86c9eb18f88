/** An object of names and texts that a user chose, such as a record's headers or a point's tags. */
import { z } from "zod";
import { SentJson } from "../../json/request.ts";

export interface LabelLimits {
  count: number;
  /** Of the whole, as JSON. */
  bytes: number;
}

interface Problem {
  message: string;
  limit?: number;
}

/** What is wrong with a JSON text as such an object, if anything. It may throw a SyntaxError. */
export function labelsProblem(json: string, { count, bytes }: LabelLimits): Problem | undefined {
  if (!json.startsWith("{")) return { message: 'must be an object, such as {"region": "eu"}' };
  if (Buffer.byteLength(json) > bytes) return { message: `is over the limit of ${bytes} bytes`, limit: bytes };
  const members = Object.entries(JSON.parse(json));
  if (members.length > count) return { message: `is over the limit of ${count} members`, limit: count };
  const [name] = members.find(([, text]) => typeof text !== "string") ?? [];
  if (name === undefined) return undefined;
  return { message: `must hold only text, and ${JSON.stringify(name.slice(0, 80))} is something else` };
}

/** The request's parser leaves it as text, and so does this. It may be `null`, which stands for none. */
export function labelsField(limits: LabelLimits): z.ZodOptional<z.ZodCustom<SentJson, SentJson>> {
  // Many records in a row tend to have the same.
  let lastGood = "null";
  return z
    .custom<SentJson>((sent) => sent instanceof SentJson, "must be an object, in the body")
    .check((context) => {
      const { text } = context.value;
      const problem = text === lastGood || text === "null" ? undefined : labelsProblem(text, limits);
      if (!problem) lastGood = text;
      else {
        const { message, limit } = problem;
        context.issues.push({ code: "custom", message, params: { limit }, input: text });
      }
    })
    .meta({ type: "object", additionalProperties: { type: "string" } })
    .optional();
}
