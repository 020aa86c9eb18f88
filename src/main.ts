#!/usr/bin/env bun
/** Runs a node or the command line. Each is loaded only once it is chosen, since a node first starts itself over. */
import { restartWithMemorySettings } from "./server/memory.ts";

const CLI_FLAG = /^(-h|-v|-V|--help|--version|--json|--url(=.*)?)$/;

const argv = process.argv.slice(2);
if (argv[0]?.startsWith("-") === false || argv.some((argument) => CLI_FLAG.test(argument))) {
  const { runCli } = await import("./cli/main.ts");
  process.exit(await runCli(argv));
}
restartWithMemorySettings();
const { runServer } = await import("./server/main.ts");
process.exit(await runServer(argv));
