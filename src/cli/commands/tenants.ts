/** The command `tenant`, which shows usage, sets quotas and deletes tenants. */
import type { Command } from "commander";
import type { Tenant } from "../../client/index.ts";
import { count } from "../../plural.ts";
import { HOME } from "../../settings/values.ts";
import { atLeast, byteSize, orNone } from "../arguments.ts";
import { CliError } from "../exit.ts";
import type { Invocation } from "../invocation.ts";
import type { Columns } from "../output.ts";
import { formatBytes } from "../text.ts";
import { addMoveCommand } from "./shards.ts";

type Quota = "maxKeys" | "maxBytes" | "maxWritesPerSecond";
type NewerQuota = "maxLeases" | "maxSubscriptions" | "maxConnections";
type QuotaFlags = Partial<Record<Quota | NewerQuota, number | "none">>;

const COLUMNS: Columns<Tenant> = {
  TENANT: ({ id }) => id,
  KEYS: ({ usage }) => usage.keys,
  "MAX KEYS": ({ maxKeys }) => maxKeys,
  SIZE: ({ usage }) => formatBytes(usage.bytes),
  "MAX SIZE": ({ maxBytes }) => (maxBytes === null ? null : formatBytes(maxBytes)),
  "MAX WRITES/S": ({ maxWritesPerSecond }) => maxWritesPerSecond,
  "MAX LEASES": ({ maxLeases }) => maxLeases,
  "MAX SUBSCRIPTIONS": ({ maxSubscriptions }) => maxSubscriptions,
  "MAX CONNECTIONS": ({ maxConnections }) => maxConnections,
};

/** The shard comes last, and only once some tenant has left home or is about to. */
function columnsFor(tenants: Tenant[]): Columns<Tenant> {
  if (tenants.every(({ shard = HOME, moving }) => shard === HOME && !moving)) return COLUMNS;
  return { ...COLUMNS, SHARD: ({ shard, moving }) => (moving ? `${shard}, moving to ${moving.to}` : shard) };
}

export function addTenantCommands(program: Command, run: Invocation): void {
  const tenant = program
    .command("tenant")
    .description("show tenants' usage, set their quotas, and move or delete them");
  tenant
    .command("list")
    .alias("ls")
    .description("list tenants with their usage and quotas")
    .option("--near-quota", "only those that use 90% or more of their quota of keys or bytes")
    .action(async ({ nearQuota }: { nearQuota?: boolean }) => {
      const tenants = await Array.fromAsync(run.client.tenants.list({ nearQuota }));
      run.output.list(tenants, columnsFor(tenants), "No tenants.");
    });
  tenant
    .command("get <id>")
    .description("show one tenant")
    .action(async (id: string) => {
      const found = await run.client.tenants.get(id);
      if (!found) throw new CliError("notFound", `There is no tenant "${id}".`);
      show(run, found);
    });
  tenant
    .command("set <id>")
    .description('change the quotas that are named, and keep the others; "none" lifts one')
    .option("--max-keys <count>", "most keys", orNone(atLeast(0)))
    .option("--max-bytes <size>", "most bytes, such as 10MiB", orNone(byteSize))
    .option("--max-writes-per-second <count>", "most writes a second", orNone(atLeast(0)))
    .option("--max-leases <count>", "most leases", orNone(atLeast(0)))
    .option("--max-subscriptions <count>", "most subscriptions of its tokens, on each node", orNone(atLeast(0)))
    .option(
      "--max-connections <count>",
      "most sockets and waiting requests of its tokens, on each node",
      orNone(atLeast(0)),
    )
    .action((id: string, flags: QuotaFlags) => setQuotas(run, id, flags));
  addMoveCommand(tenant, run);
  tenant
    .command("del <id>")
    .aliases(["delete", "rm"])
    .description("delete a tenant's tokens, keys, streams, queues, series, leases and quotas")
    .option("-y, --yes", "do not ask")
    .action((id: string, { yes }: { yes?: boolean }) => remove(run, id, yes));
}

async function remove(run: Invocation, id: string, agreed: boolean | undefined): Promise<void> {
  const { client, output } = run;
  const keys = (await client.tenants.get(id))?.usage.keys ?? 0;
  // Each stream, queue and series counts as one key.
  const stored = count(keys, "key, stream, queue or series", "keys, streams, queues and series");
  if (!agreed) await run.confirm(`Delete the tenant ${id}, with its ${stored}, and its tokens and leases?`, "--yes");
  const result = await output.during("Deleting", client.tenants.delete(id));
  output.result(
    result,
    `Deleted the tenant ${id}: ${count(result.deleted, "token, key, stream, queue, series or lease", "tokens, keys, streams, queues, series and leases")}.`,
  );
}

async function setQuotas(run: Invocation, id: string, flags: QuotaFlags): Promise<void> {
  const { tenants } = run.client;
  const before = await tenants.get(id);
  const quota = (name: Quota): number | undefined => {
    const wanted = flags[name] ?? before?.[name];
    return typeof wanted === "number" ? wanted : undefined;
  };
  const newer = (name: NewerQuota): number | null | undefined => (flags[name] === "none" ? null : flags[name]);
  const quotas = {
    maxKeys: quota("maxKeys"),
    maxBytes: quota("maxBytes"),
    maxWritesPerSecond: quota("maxWritesPerSecond"),
    maxLeases: newer("maxLeases"),
    maxSubscriptions: newer("maxSubscriptions"),
    maxConnections: newer("maxConnections"),
  };
  show(run, await tenants.put(id, quotas));
}

function show({ output }: Invocation, tenant: Tenant): void {
  if (output.isJson) output.json(tenant);
  else output.table([tenant], columnsFor([tenant]));
}
