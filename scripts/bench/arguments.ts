/** Reads the benchmark's command line. */
import { Argument, Command, InvalidArgumentError, Option } from "commander";
import { besideRedis } from "./beside-redis.ts";
import { COLLECTION_SCENARIOS } from "./collections/index.ts";
import type { BenchOptions } from "./options.ts";
import { SCENARIOS } from "./scenarios/index.ts";
import type { Scenario } from "./scenarios/scenario.ts";
import { ROW_NAMES, SYSTEMS, type System } from "./side-by-side.ts";

const SCENARIO_NAMES = SCENARIOS.map((scenario) => scenario.name);
const COLLECTION_NAMES = COLLECTION_SCENARIOS.map((scenario) => scenario.name);
const GROUPS: Readonly<Record<string, readonly string[]>> = {
  "side-by-side": ROW_NAMES,
  scenarios: SCENARIO_NAMES,
  collections: COLLECTION_NAMES,
  eventual: SCENARIO_NAMES.filter((name) => name.startsWith("eventual-")),
  shards: SCENARIO_NAMES.filter((name) => name.startsWith("shard-")),
  all: [...ROW_NAMES, besideRedis.name, ...COLLECTION_NAMES, ...SCENARIO_NAMES],
};

function listed(scenarios: readonly Scenario[]): string {
  return scenarios.map(({ name, summary }) => `  ${name.padEnd(17)} ${summary}`).join("\n");
}

const HELP = `
Rows of the side-by-side table:
  ${ROW_NAMES.join(", ")}

Scenarios, on Concordance alone:
${listed(SCENARIOS)}

Collections, which are streams, queues and series:
${listed(COLLECTION_SCENARIOS)}

The Redis protocol:
${listed([besideRedis])}

Tables go to stdout as Markdown, progress to stderr. The exit code is 1 if a target or a claim was missed.
In --bun-flag, --node-flag and --env, {node} stands for each node's id. To profile the nodes:
  npm run bench -- writes-64 --only concordance --bun-flag=--cpu-prof --bun-flag=--cpu-prof-dir=artifacts/{node}`;

export interface Plan {
  /** Rows and scenarios. */
  names: string[];
  systems: readonly System[];
  options: BenchOptions;
}

function numberIn(min: number, max: number, kind: "number" | "whole number"): (text: string) => number {
  const syntax = kind === "number" ? /^\d*\.?\d+$/ : /^\d+$/;
  return (text) => {
    if (syntax.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Give a ${kind} from ${min} to ${max}.`);
  };
}

function appended(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

function assigned(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const equals = text.indexOf("=");
  if (equals < 1) throw new InvalidArgumentError("Give NAME=value.");
  return { ...earlier, [text.slice(0, equals)]: text.slice(equals + 1) };
}

export function readPlan(): Plan {
  const choices = [...Object.keys(GROUPS), ...ROW_NAMES, besideRedis.name, ...SCENARIO_NAMES, ...COLLECTION_NAMES];
  const command = new Command("npm run bench --")
    .description(
      "Measure three local nodes of Concordance beside three of etcd or JetStream, beside Redis, or alone in harder scenarios.",
    )
    .addArgument(new Argument("[names...]", "what to run (default: side-by-side)").choices(choices))
    .addOption(new Option("--only <system>", "leave the other systems out").choices(SYSTEMS))
    .addOption(new Option("--beside <commit or directory>", "another Concordance, in etcd's place").conflicts("only"))
    .option("--nats-server <program>", "to run as JetStream, from release 2.10 on", "nats-server")
    .option("--rounds <number>", "measured rounds, after one to warm up", numberIn(1, 100, "whole number"), 3)
    .option("--seconds <number>", "length of a round", numberIn(0.05, 3600, "number"), 3)
    .option("--connections <number>", "sockets for JSON-RPC and gRPC", numberIn(1, 512, "whole number"), 1)
    .option("--kills <number>", "leaders killed for each failover figure", numberIn(1, 1000, "whole number"), 9)
    .option("--overload-seconds <number>", "length of the overload scenario", numberIn(1, 86_400, "number"), 600)
    .option("--size <fraction>", "of the usual amounts, for a trial", numberIn(0.001, 1, "number"), 1)
    .option("--bun-flag <flag>", "for the runtime of each Concordance node; may be repeated", appended)
    .option("--node-flag <flag>", "for each Concordance node, as --node-flag=--name=value; may be repeated", appended)
    .option("--env <NAME=value>", "for each Concordance node; may be repeated", assigned)
    .addHelpText("after", HELP)
    .parse();
  const given = command.opts();
  const names = command.args.length > 0 ? command.args.flatMap((name) => GROUPS[name] ?? name) : [...ROW_NAMES];
  if (given.only === "etcd" && names.some((name) => !ROW_NAMES.includes(name))) {
    command.error("error: scenarios do not run on etcd, so they cannot go with --only etcd");
  }
  return {
    names,
    systems: given.only ? [given.only] : given.beside ? ["concordance", "other"] : SYSTEMS,
    options: {
      rounds: given.rounds,
      roundMs: given.seconds * 1000,
      connections: given.connections,
      kills: given.kills,
      overloadMs: given.overloadSeconds * 1000,
      size: given.size,
      tuning: { runtimeFlags: given.bunFlag ?? [], nodeFlags: given.nodeFlag ?? [], env: given.env ?? {} },
      natsServer: given.only ? undefined : given.natsServer,
      beside: given.beside,
      progress: (line) => process.stderr.write(`${line}\n`),
    },
  };
}
