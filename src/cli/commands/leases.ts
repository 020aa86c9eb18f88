/** The commands `lease`, which manages leases, and `timestamp`, which reserves timestamps. */
import type { Command } from "commander";
import type { Lease } from "../../client/index.ts";
import { atLeast, durationMs } from "../arguments.ts";
import { CliError } from "../exit.ts";
import type { Invocation } from "../invocation.ts";
import type { Columns } from "../output.ts";
import { formatTime } from "../text.ts";

const COLUMNS: Columns<Lease> = {
  LEASE: ({ id }) => id,
  TENANT: ({ tenant }) => tenant,
  TTL: ({ ttlMs }) => `${ttlMs / 1000}s`,
  EXPIRES: ({ expiresAt }) => formatTime(expiresAt),
};

export function addLeaseCommands(program: Command, run: Invocation): void {
  const lease = program.command("lease").description("manage leases, whose keys end together");
  lease
    .command("grant [tenant]")
    .description("make a lease and print its id, for set --lease; a token implies the tenant")
    .requiredOption("--ttl <duration>", "how long it lasts from each renewal", durationMs)
    .action(async (tenant: string | undefined, { ttl }: { ttl: number }) => {
      const granted = await run.client.leases.grant({ tenant, ttlMs: ttl });
      run.output.result(granted, granted.id);
    });
  lease
    .command("list [tenant]")
    .alias("ls")
    .description("list the leases of a tenant, or all that the credential sees")
    .action(async (tenant: string | undefined) =>
      run.output.list(await Array.fromAsync(run.client.leases.list({ tenant })), COLUMNS, "No leases."),
    );
  lease
    .command("get <id>")
    .description("show a lease and its keys")
    .action((id: string) => show(run, id));
  lease
    .command("renew <id>")
    .description("start its time to live again")
    .action(async (id: string) => {
      const renewed = await run.client.leases.renew(id);
      run.output.result(renewed, `Lease ${id} now lasts until ${formatTime(renewed.expiresAt)}.`);
    });
  lease
    .command("revoke <id>")
    .description("end it now, with its keys")
    .action(async (id: string) => run.output.result(await run.client.leases.revoke(id), `Revoked lease ${id}.`));

  program
    .command("timestamp")
    .description("print a timestamp above every one given out before")
    .option("--count <count>", "reserve this many, from the one printed on", atLeast(1))
    .action(async ({ count }: { count?: number }) => {
      const reserved = await run.client.call("timestamp/next", { count });
      run.output.result(reserved, reserved.first);
    });
}

async function show({ client, output }: Invocation, id: string): Promise<void> {
  const lease = await client.leases.get(id);
  if (!lease) throw new CliError("notFound", `There is no lease ${id}. It may have ended.`);
  const { tenant, ttlMs, expiresAt, keys } = lease;
  const fields = { Lease: id, Tenant: tenant, TTL: `${ttlMs / 1000}s`, Expires: formatTime(expiresAt) };
  output.details(lease, { ...fields, Keys: keys.length });
  if (output.isJson || keys.length === 0) return;
  output.line("");
  output.table(keys, { NAMESPACE: ({ namespace }) => namespace, KEY: ({ key }) => key });
}
