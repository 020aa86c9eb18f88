/** `tenant`: usage and quotas. */
import type { Command } from "commander";
import type { Tenant } from "../../client/index.ts";
import { atLeast, byteSize, orNone } from "../arguments.ts";
import { CliError } from "../exit.ts";
import type { Invocation } from "../invocation.ts";
import type { Columns } from "../output.ts";
import { formatBytes } from "../text.ts";

type Quota = "maxKeys" | "maxBytes" | "maxWritesPerSecond";
type QuotaFlags = Partial<Record<Quota, number | "none">>;

const COLUMNS: Columns<Tenant> = {
  TENANT: ({ id }) => id,
  KEYS: ({ usage }) => usage.keys,
  "MAX KEYS": ({ maxKeys }) => maxKeys,
  SIZE: ({ usage }) => formatBytes(usage.bytes),
  "MAX SIZE": ({ maxBytes }) => (maxBytes === null ? null : formatBytes(maxBytes)),
  "MAX WRITES/S": ({ maxWritesPerSecond }) => maxWritesPerSecond,
};

export function addTenantCommands(program: Command, run: Invocation): void {
  const tenant = program.command("tenant").description("show tenants' usage, and set their quotas");
  tenant
    .command("list")
    .alias("ls")
    .description("list tenants with their usage and quotas")
    .action(async () => run.output.list(await Array.fromAsync(run.client.tenants.list()), COLUMNS, "No tenants."));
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
    .action((id: string, flags: QuotaFlags) => setQuotas(run, id, flags));
}

async function setQuotas(run: Invocation, id: string, flags: QuotaFlags): Promise<void> {
  const { tenants } = run.client;
  const before = await tenants.get(id);
  const quota = (name: Quota): number | undefined => {
    const wanted = flags[name] ?? before?.[name];
    return typeof wanted === "number" ? wanted : undefined;
  };
  const maxWritesPerSecond = quota("maxWritesPerSecond");
  show(run, await tenants.put(id, { maxKeys: quota("maxKeys"), maxBytes: quota("maxBytes"), maxWritesPerSecond }));
}

function show({ output }: Invocation, tenant: Tenant): void {
  if (output.isJson) output.json(tenant);
  else output.table([tenant], COLUMNS);
}
