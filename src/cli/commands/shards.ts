/** The command `shard`, which shows shards and spreads tenants over them, and `tenant move`. */
import type { Command } from "commander";
import type { Move, Result, Shard } from "../../client/index.ts";
import { count } from "../../plural.ts";
import { CliError } from "../exit.ts";
import { type Invocation, unlessStopped } from "../invocation.ts";
import type { Columns } from "../output.ts";
import { formatBytes } from "../text.ts";

type Planned = Result<"shard/rebalance">["moves"][number];

const LOOK_MS = 200;
const NO_WAIT = "begin the moves, and do not wait for them";

const SHARD_COLUMNS: Columns<Shard> = {
  SHARD: ({ name }) => name,
  STATE: ({ state }) => state,
  TENANTS: ({ tenants }) => tenants,
  SIZE: ({ bytes }) => (bytes === null ? null : formatBytes(bytes)),
  "WRITES/S": ({ writesPerSecond }) => writesPerSecond,
  NODES: ({ nodes }) => nodes.map(({ address }) => address).join(","),
};
const ROUTE_COLUMNS: Columns<Pick<Move, "tenant" | "from" | "to">> = {
  TENANT: ({ tenant }) => tenant,
  FROM: ({ from }) => from,
  TO: ({ to }) => to,
};
const PLAN_COLUMNS: Columns<Planned> = {
  ...ROUTE_COLUMNS,
  SIZE: ({ bytes }) => formatBytes(bytes),
  "WRITES/S": ({ writesPerSecond }) => writesPerSecond,
};
const MOVE_COLUMNS: Columns<Move> = {
  ...ROUTE_COLUMNS,
  PHASE: ({ phase }) => phase,
  "ROWS COPIED": ({ copiedRows }) => copiedRows,
  REASON: ({ reason }) => reason,
};

export function addShardCommands(program: Command, run: Invocation): void {
  const shard = program.command("shard").description("show the shards, and spread tenants over them");
  shard
    .command("list")
    .alias("ls")
    .description("list the shards with their size and load")
    .action(async () => run.output.list(await run.client.shards.list(), SHARD_COLUMNS, "No shards."));
  shard
    .command("moves")
    .description("list the moves that have not ended")
    .action(async () =>
      run.output.list(await Array.fromAsync(run.client.shards.moves()), MOVE_COLUMNS, "No tenant is moving."),
    );
  shard
    .command("rebalance")
    .description("move tenants until the shards' size and load are even")
    .option("-n, --dry-run", "show the moves, but begin none")
    .option("--no-wait", NO_WAIT)
    .action(async ({ dryRun, wait }: { dryRun?: boolean; wait: boolean }) => {
      const plan = await run.output.during("Planning", run.client.shards.rebalance({ dryRun }));
      showPlan(run, plan, "No move would make the shards more even.");
      if (wait && !dryRun && plan.moves.length > 0) await arrive(run, plan.moves);
    });
  shard
    .command("drain <name>")
    .description("move all of a shard's tenants away, and give it no more")
    .option("--undo", "let it take tenants again")
    .option("--no-wait", NO_WAIT)
    .action((name: string, { undo, wait }: { undo?: boolean; wait: boolean }) => drain(run, name, undo, wait));
  shard
    .command("remove <name>")
    .alias("rm")
    .description("forget a shard that has no tenants")
    .option("--lost", "give up its data, so that an empty cluster can take its name and its tenants")
    .option("-y, --yes", "do not ask before that")
    .action((name: string, { lost, yes }: { lost?: boolean; yes?: boolean }) => remove(run, name, lost, yes));
}

export function addMoveCommand(tenant: Command, run: Invocation): void {
  tenant
    .command("move <id> <shard>")
    .description("move a tenant to a shard while it works; naming the one that it is on calls a move off")
    .option("--no-wait", "begin the move, and do not wait for it")
    .action(async (id: string, to: string, { wait }: { wait: boolean }) => {
      const { client, output } = run;
      const begun = await client.tenants.move(id, to);
      if (!wait) return output.result(begun, `${id} is ${begun.moving ? "on its way to" : "on"} ${to}.`);
      await settle(run, [{ tenant: id, to }]);
      output.result(await client.tenants.get(id), `${id} is on ${to}.`);
    });
}

function showPlan({ output }: Invocation, plan: { moves: Planned[] }, whenEmpty: string): void {
  if (output.isJson) output.json(plan);
  else output.list(plan.moves, PLAN_COLUMNS, whenEmpty);
}

async function drain(run: Invocation, name: string, undo: boolean | undefined, wait: boolean): Promise<void> {
  const { client, output } = run;
  const plan = await output.during("Planning", client.shards.drain(name, { undo }));
  showPlan(run, plan, undo ? `${name} takes tenants again.` : `${name} takes no more tenants.`);
  if (undo || !wait) return;
  // Some of its tenants may have been on their way already.
  const leaving = (await Array.fromAsync(client.shards.moves())).filter(({ from }) => from === name);
  const moves = [...new Map([...leaving, ...plan.moves].map((move) => [move.tenant, move])).values()];
  if (moves.length > 0) await arrive(run, moves);
}

async function remove(run: Invocation, name: string, lost?: boolean, agreed?: boolean): Promise<void> {
  if (lost && !agreed) await run.confirm(`Give up all that the tenants of ${name} have stored?`, "--yes");
  const result = await run.client.shards.remove(name, { lost });
  if (!result.removed && !result.lost) throw new CliError("notFound", `There is no shard "${name}".`);
  const given = `An empty cluster that is started with --shard ${name} now takes its tenants. Never start its old nodes again.`;
  run.output.result(result, result.removed ? `Removed the shard ${name}. Its nodes can be stopped.` : given);
}

async function arrive(run: Invocation, moves: Pick<Move, "tenant" | "to">[]): Promise<void> {
  await settle(run, moves);
  run.output.note(`Moved ${count(moves.length, "tenant")}.`);
}

/** Shows the progress of these moves until all have ended, and throws unless each tenant has arrived. */
async function settle(run: Invocation, moves: Pick<Move, "tenant" | "to">[]): Promise<void> {
  const { client, output } = run;
  const wanted = new Set(moves.map(({ tenant }) => tenant));
  const watch = async (signal: AbortSignal): Promise<void> => {
    while (!signal.aborted) {
      const open = (await Array.fromAsync(client.shards.moves({ signal }))).filter(({ tenant }) => wanted.has(tenant));
      const shown = open.find(({ phase }) => phase !== "waiting") ?? open[0];
      if (!shown) return;
      const { tenant, to, phase, copiedRows, reason = "" } = shown;
      const done = moves.length > 1 ? `${moves.length - open.length} of ${count(moves.length, "move")} done. ` : "";
      output.progress(`${done}${tenant} to ${to}: ${phase}, ${count(copiedRows, "row")} copied… ${reason}`.trim());
      await Bun.sleep(LOOK_MS);
    }
  };
  await run.interruptible((stop) =>
    unlessStopped(stop, watch(stop)).catch((error: unknown) => {
      output.note("The moves go on by themselves. `concordance shard moves` lists them.");
      throw error;
    }),
  );
  const strays: string[] = [];
  for (const { tenant, to } of moves) {
    const { shard, moveFailure = "Another move took its place." } = (await client.tenants.get(tenant)) ?? {};
    if (shard !== to) strays.push(`${tenant} is on ${shard}, and not on ${to}. ${moveFailure}`);
  }
  if (strays.length > 0) throw new CliError("failed", strays.join("\n"));
}
