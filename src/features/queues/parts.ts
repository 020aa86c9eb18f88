/** What the operations on queues are given. */
import type { Calendar } from "../../fsm/calendar.ts";
import type { QueueCommands } from "./commands.ts";
import type { Queues } from "./queues.ts";
import type { Receivers } from "./receivers.ts";

export interface QueueParts {
  queues: Queues;
  queueCommands: QueueCommands;
  receivers: Receivers;
  calendar: Calendar;
}
