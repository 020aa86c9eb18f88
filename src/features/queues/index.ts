/** Queues: messages that are each given to one worker at a time, until one acknowledges it. */
import type { Feature } from "../feature.ts";
import { feature as keysFeature } from "../keys/index.ts";
import { feature as streamsFeature } from "../streams/index.ts";
import { feature as tenantsFeature } from "../tenants/index.ts";
import { QueueCommands } from "./commands.ts";
import { ackStep, operations, sendStep } from "./operations.ts";
import type { QueueParts } from "./parts.ts";
import { Queues } from "./queues.ts";
import { Receivers } from "./receivers.ts";

export const feature: Feature<QueueParts> = {
  build(engine, use) {
    const { streams } = use(streamsFeature);
    const { tenants, deletion } = use(tenantsFeature);
    const queues = new Queues(engine, streams, tenants);
    const queueCommands = new QueueCommands(queues, engine.calendar);
    const receivers = new Receivers(queues);
    const { catalog } = queues;
    queues.onOffer = receivers.onOffer;
    streams.retention.groups = queues.sources;
    use(keysFeature).writes.guests.set(sendStep.op, queueCommands.send).set(ackStep.op, queueCommands.ackAll);
    // Ahead of the streams, so that no queue outlives its source.
    deletion.erasers.unshift(catalog.erase);
    const byState = (): Record<string, number> => ({
      ready: catalog.sum("ready") + catalog.sum("blocked") + catalog.sum("backlog"),
      delayed: catalog.sum("delayed"),
      inFlight: catalog.sum("inFlight"),
      dead: catalog.sum("dead"),
    });
    return {
      parts: { queues, queueCommands, receivers, calendar: engine.calendar },
      families: [queues, queueCommands, catalog, receivers],
      gauges: [
        { name: "queues", help: "Queues.", measure: () => catalog.size },
        { name: "queue_messages", help: "Messages that queues hold.", label: "state", measure: byState },
        { name: "queue_bytes", help: "The size of those messages.", measure: () => catalog.sum("bytes") },
      ],
    };
  },
  operations,
  steps: [sendStep, ackStep],
};
