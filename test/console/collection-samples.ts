/** Sample streams, queues and series for the screenshots. */
import { routeOf, type Visit } from "./visit.ts";

export const SHOP = "tenant:initech/shop";

const ERRORS = [
  "550 5.2.2 The mailbox is full",
  "connect ETIMEDOUT 192.0.2.25:587",
  "TypeError: Cannot read properties of undefined (reading 'locale')\n    at render (templates/receipt.ts:41:18)",
];

export async function addCollectionSamples(visit: Visit): Promise<void> {
  const at = (plural: string, name: string): string => routeOf(plural, { namespace: SHOP, name });
  await visit.call("PUT", at("streams", "order-events"), { maxAgeMs: 7 * 86_400_000 });
  const records = Array.from({ length: 140 }, (_, n) => ({
    key: `order-${1000 + n}`,
    value: { type: ["placed", "paid", "shipped"][n % 3], total: 19.5 + ((n * 37) % 200), currency: "EUR" },
    headers: n % 3 === 0 ? { source: "checkout" } : {},
  }));
  await visit.call("POST", `${at("streams", "order-events")}/append`, { records });
  await visit.call("PUT", at("streams", "audit"), { capture: { namespace: "tenant:initech", snapshot: true } });
  await visit.call("PUT", at("queues", "fulfilment"), { source: { stream: "order-events" } });

  const emails = at("queues", "emails");
  const messages = Array.from({ length: 40 }, (_, n) => ({
    key: `customer-${n}`,
    value: { template: "receipt", to: `user${n}@example.com` },
    delayMs: n > 33 ? 3_600_000 : 0,
  }));
  await visit.call("POST", `${emails}/send`, { messages });
  const received = await visit.call("POST", `${emails}/receive`, { count: 7, visibilityMs: 600_000 });
  for (const [n, error] of ERRORS.entries())
    await visit.call("POST", `${emails}/nack`, { receipts: [received.messages[n].receipt], dead: true, error });

  const now = Date.now();
  const points = ["eu-west", "us-east", "ap-south"].flatMap((region, line) =>
    Array.from({ length: 240 }, (_, n) => ({
      timestamp: now - n * 15_000,
      value: 40 + 35 * line + 14 * Math.sin(n / 17 + 2 * line) + ((n * n * 7) % 11) / 2,
      tags: { region, service: "checkout" },
    })).filter((_, n) => line !== 1 || n < 70 || n > 110 || n === 90),
  );
  await visit.call("POST", `${at("series", "latency-ms")}/record`, { points });
}
