/** The commands `token`, which manages tokens, and `whoami`, which shows what the credential in use may do. */
import { type Command, Option } from "commander";
import type { Token } from "../../client/index.ts";
import { durationMs } from "../arguments.ts";
import { CliError } from "../exit.ts";
import type { Invocation } from "../invocation.ts";
import type { Columns } from "../output.ts";
import { formatTime } from "../text.ts";

interface CreateFlags {
  user?: string;
  access: Token["access"];
  ttl?: number;
  label?: string;
}

const COLUMNS: Columns<Token> = {
  ID: ({ id }) => id,
  TENANT: ({ tenant }) => tenant,
  USER: ({ user }) => user,
  ACCESS: ({ access }) => access,
  CREATED: ({ createdAt }) => formatTime(createdAt),
  EXPIRES: ({ expiresAt }) => formatTime(expiresAt),
  LABEL: ({ label }) => label,
};

export function addTokenCommands(program: Command, run: Invocation): void {
  const token = program.command("token").description("manage tokens, which reach one tenant or one user");
  token
    .command("create <tenant>")
    .description("make a token and print it; it is never shown again")
    .option("--user <id>", "reach only what this user may")
    .addOption(new Option("--access <access>", "what it may do").choices(["read", "write"]).default("read"))
    .option("--ttl <duration>", "expire after this long", durationMs)
    .option("--label <text>", "what it is for")
    .action(async (tenant: string, { ttl, ...fields }: CreateFlags) => {
      const created = await run.client.tokens.create({ tenant, ttlMs: ttl, ...fields });
      if (!run.output.isJson)
        run.output.note(`Made ${created.access} token ${created.id}. It is shown only this once:`);
      run.output.result(created, created.token);
    });
  token
    .command("list [tenant]")
    .alias("ls")
    .description("list tokens, without their secrets")
    .action(async (tenant: string | undefined) =>
      run.output.list(await Array.fromAsync(run.client.tokens.list({ tenant })), COLUMNS, "No tokens."),
    );
  token
    .command("revoke <id>")
    .description("end a token's access")
    .action(async (id: string) => {
      const result = await run.client.tokens.revoke(id);
      // A mistyped id must not look like success. The error leaves the id out, in case the user pasted the secret.
      if (!result.revoked) throw new CliError("notFound", "No token has that id. `concordance token list` shows them.");
      run.output.result(result, `Revoked token ${id}.`);
    });

  program
    .command("whoami")
    .description("show what the key or token in use may do")
    .action(async () => {
      const identity = await run.client.whoami();
      const { type, access, tenant, user, tokenId } = identity;
      run.output.details(identity, { Type: type, Access: access, Tenant: tenant, User: user, Token: tokenId });
    });
}
