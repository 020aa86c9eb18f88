/** The command line's entry point. */
import { Command, CommanderError } from "commander";
import { version } from "../../package.json";

export async function runCli(argv: string[]): Promise<number> {
  const program = new Command("concordance").version(version, "-v, --version").exitOverride();
  try {
    await program.parseAsync(argv, { from: "user" });
    return 0;
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    return error.exitCode === 0 ? 0 : 2;
  }
}
