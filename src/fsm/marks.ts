/** A command that changes nothing. It marks the place in the log at which every replica hashes its state. */
import { z } from "zod";
import { handler } from "./command.ts";

export const verificationMark = handler({
  type: "cluster/verify",
  since: 1,
  /** The incarnation that collects the hashes. */
  args: z.object({ by: z.string() }),
  run: (_args, { index }) => index,
});
