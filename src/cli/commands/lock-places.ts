/** `acquire`, `unlock` and `holder`: a lock under a lease that the caller keeps, for scripts that span many commands. */
import type { Command } from "commander";
import { RawJson } from "../../client/index.ts";
import { LIMITS } from "../../limits.ts";
import { durationMs } from "../arguments.ts";
import { CliError } from "../exit.ts";
import type { Invocation } from "../invocation.ts";
import { compactJson } from "../output.ts";

interface AcquireFlags {
  lease: string;
  value?: string;
  wait?: number;
}

export function addLockPlaceCommands(program: Command, run: Invocation): void {
  program
    .command("acquire <namespace> <key>")
    .summary("take a lock under your own lease")
    .description(
      "Take a place in a lock's line, and print its fencing token once it is first. If it is not, the place is kept.",
    )
    .requiredOption("--lease <id>", "from `lease grant`; the place ends with it")
    .option("--value <text>", "tells others who this is; a new one keeps the place")
    .option("--wait <duration>", "how long to wait for its turn", durationMs)
    .action((namespace: string, key: string, flags: AcquireFlags) => acquire(run, namespace, key, flags));
  program
    .command("unlock <namespace> <key>")
    .description("give up a lease's place in a lock's line")
    .requiredOption("--lease <id>", "the lease that has the place")
    .action(async (namespace: string, key: string, { lease }: { lease: string }) => {
      const result = await run.client.call("lock/release", { namespace, key, lease });
      run.output.result(
        result,
        result.released ? `Released ${key}.` : `Lease ${lease} has no place in the line of ${key}.`,
      );
    });
  program
    .command("holder <namespace> <key>")
    .description("show who holds a lock or leads an election")
    .action(async (namespace: string, key: string) => {
      const shown = await run.client.call("lock/get", { namespace, key }, { schema: RawJson });
      const { holder, waiting } = shown;
      if (!holder) run.output.result(shown, `Nobody holds ${key}.`);
      else
        run.output.details(shown, {
          Lease: holder.lease,
          Token: holder.token,
          Value: compactJson(holder.value),
          Waiting: waiting,
        });
    });
}

async function acquire(
  { client, output }: Invocation,
  namespace: string,
  key: string,
  { lease, value, wait = 0 }: AcquireFlags,
): Promise<void> {
  const deadline = performance.now() + wait;
  const leftMs = (): number => Math.min(LIMITS.longPollMs, Math.ceil(deadline - performance.now()));
  let turn = await client.call("lock/acquire", { namespace, key, lease, value });
  while (!turn.held && leftMs() > 0) {
    const waiting = client.call("lock/wait", { namespace, key, lease, wait: Math.max(0, leftMs()) });
    turn = await output.during(`Waiting for ${key}`, waiting);
  }
  if (!turn.held)
    throw new CliError("conflict", `The lock ${key} is held by another. This lease keeps its place until \`unlock\`.`);
  output.result(turn, String(turn.token));
}
