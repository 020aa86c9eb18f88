/** Shows a queue's messages in one state, in the order in which they are next wanted, and changes nothing. */
import { z } from "zod";
import { reading } from "../../api/authorize.ts";
import * as field from "../../api/fields.ts";
import { operationsOver } from "../../api/operation.ts";
import { jsonArray, pageOf } from "../../api/results.ts";
import { readInSteps } from "../../api/turns.ts";
import { invalid } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { namedFields } from "../collections/names.ts";
import { SHOWN_STATES, type ShownState } from "./commands.ts";
import { FIRST_PLACE, type Place } from "./messages.ts";
import type { QueueParts } from "./parts.ts";
import type { Queue } from "./queue.ts";
import { messageFields, messageMembers } from "./receiving.ts";

export const stateField = z.enum(SHOWN_STATES).meta({ title: "MessageState" });

const peeked = z
  .object({
    ...messageFields,
    priority: z.int(),
    until: z.int().optional().describe("When its delay or its delivery ends."),
    error: z.string().nullable().optional().describe("Of its last failure. A dead message always has this member."),
  })
  .meta({ title: "QueuedMessage" });

/** A message's id, and after a colon its rank, unless that is 0. */
const CURSOR = /^(\d{1,15})(?::(-?\d{1,15}))?$/;

function placeOf(start: string | undefined): Place {
  if (start === undefined || start === "") return FIRST_PLACE;
  const [, id, rank = 0] = CURSOR.exec(start) ?? [];
  if (id === undefined) throw invalid("start must be the nextKey of an earlier page of messages.");
  return { id: Number(id), rank: Number(rank) };
}

type Found = Place & { text(): string };

/** The first message in a state from a place on. */
function firstFrom(queue: Queue, shown: ShownState, from: Place, { queues, calendar }: QueueParts): Found | undefined {
  const { messages, sources } = queues;
  const states = shown === "ready" ? (["ready", "blocked"] as const) : [shown];
  const found = states
    .flatMap((state) => messages.inState(queue, state, 1, from))
    .map((message): Found => {
      const { id, rank, priority, error } = message;
      const until = shown === "delayed" || shown === "inFlight" ? `,"until":${calendar.dateAt(rank)}` : "";
      const more = `"priority":${priority}${until}${error !== null || shown === "dead" ? `,"error":${error}` : ""}`;
      return { id, rank, text: () => `{${messageMembers(message, messages.payloadOf(message))},${more}}` };
    });
  // A record that has yet to be made a message is shown with the id that it would get now.
  const skipped = from.rank === 0 ? Math.max(0, from.id - queue.lastId - 1) : 0;
  const [record] = shown === "ready" && from.rank <= 0 ? sources.backlogOf(queue, skipped) : [];
  if (record) {
    const message = { id: queue.lastId + 1 + skipped, attempts: 0, redrives: 0, sentAt: record.timestamp };
    found.push({ id: message.id, rank: 0, text: () => `{${messageMembers(message, record.payload)},"priority":0}` });
  }
  return found.sort((a, b) => a.rank - b.rank || a.id - b.id)[0];
}

export const peek = operationsOver<QueueParts>()({
  name: "queue/peek",
  summary: "Shows a queue's messages in one state, a page at a time, without taking them.",
  access: "read",
  routes: [{ method: "GET", path: "/queues/{namespace}/{name}/messages" }],
  params: z.strictObject({
    ...namedFields,
    state: stateField.optional().describe("ready unless given."),
    start: z.string().optional().describe("The last page's nextKey."),
    limit: field.limit,
    ...field.readOptions,
  }),
  result: pageOf(peeked),
  touches: reading,
  async run(params, call, parts) {
    const { state = "ready", limit = LIMITS.pageItems } = params;
    const texts: string[] = [];
    let [from, bytes] = [placeOf(params.start), 0];
    let nextKey: string | null = null;
    await readInSteps(call, params, () => {
      const found = firstFrom(parts.queues.catalog.require(params), state, from, parts);
      if (!found) return true;
      const { id, rank } = found;
      const text = texts.length < limit ? found.text() : "";
      bytes += Buffer.byteLength(text) + ",".length;
      if (texts.length >= limit || (bytes > LIMITS.pageBytes && texts.length > 0))
        nextKey = rank ? `${id}:${rank}` : `${id}`;
      else texts.push(text);
      from = { rank, id: id + 1 };
      return nextKey !== null;
    });
    return { items: jsonArray(texts), hasMore: nextKey !== null, nextKey };
  },
});
