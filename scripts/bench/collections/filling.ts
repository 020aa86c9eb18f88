/** Writes many records, messages or points quickly. */
import { Dataset } from "../dataset.ts";
import type { ConcordanceBroker } from "./concordance-broker.ts";

export const CALL_ITEMS = 1000;
const CALLS_IN_FLIGHT = 4;

const dataset = new Dataset(0);

/** Follows from the position, so that every read can be checked. */
export const valueAt = (position: number): string => dataset.value(position);

export function itemsAt<Item>(from: number, length: number, item: (position: number) => Item): Item[] {
  return Array.from({ length }, (_, offset) => item(from + offset));
}

/** The calls are made in the order of the positions. `to` is left out. */
export async function fill(
  { from = 0, to }: { from?: number; to: number },
  item: (position: number) => string,
  write: (items: string[]) => Promise<unknown>,
): Promise<void> {
  let next = from;
  const writeRest = async (): Promise<void> => {
    while (next < to) {
      const items = itemsAt(next, Math.min(CALL_ITEMS, to - next), item);
      next += items.length;
      await write(items);
    }
  };
  await Promise.all(Array.from({ length: CALLS_IN_FLIGHT }, writeRest));
}

/** The JSON text of a record or message, with any further fields. */
export function payloadAt(position: number, fields: object = {}): string {
  return JSON.stringify({ value: valueAt(position), ...fields });
}

export function fillStream(broker: ConcordanceBroker, name: string, to: number, from = 0): Promise<void> {
  return fill({ from, to }, payloadAt, (records) => broker.append(name, records));
}

export function fillQueue(
  broker: ConcordanceBroker,
  name: string,
  total: number,
  fields: () => object = () => ({}),
): Promise<void> {
  const message = (position: number): string => payloadAt(position, fields());
  return fill({ to: total }, message, (messages) => broker.send(name, messages));
}
