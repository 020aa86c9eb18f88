/** `batch`: many operations at one moment, from a file. */
import type { Command } from "commander";
import { type BatchGet, type BatchOperation, type BatchStep, RawJson } from "../../client/index.ts";
import { parseKeepingValues } from "../../client/json-reader.ts";
import { CliError } from "../exit.ts";
import { parseFile } from "../input-file.ts";
import type { Invocation } from "../invocation.ts";
import { compactJson } from "../output.ts";
import { jsonDocument } from "../values.ts";
import { type Acks, acknowledged, signed } from "./write.ts";

export function addBatchCommand(program: Command, run: Invocation): void {
  acknowledged(signed(program.command("batch <file>")))
    .summary("apply a list of operations at one moment, or none")
    .description(
      'Apply a JSON list of operations, such as [{"op": "get", "namespace": "tenant:acme/settings", "key": "theme"}], at one moment or not at all. It may also append, send, ack and record. The file may be - for standard input.',
    )
    .action(async (file: string, { actor, acks }: { actor: string; acks?: Acks }) => {
      const given = parseKeepingValues((await parseFile(file, run.terminal, jsonDocument)).text);
      if (!Array.isArray(given)) throw new CliError("badInput", "The file must hold a JSON list of operations.");
      const operations: (BatchOperation | BatchGet | BatchStep)[] = given;
      const answer = await run.client.call("kv/batch", { operations, actor, acks }, { schema: RawJson });
      if (run.output.isJson) return run.output.json(answer);
      const rows = operations.map((operation, at) => ({
        op: operation.op,
        key: "name" in operation ? operation.name : operation.key,
        result: answer.results[at],
      }));
      const heading = operations.some((operation) => "name" in operation) ? "KEY OR NAME" : "KEY";
      run.output.list(
        rows,
        {
          OP: ({ op }) => op,
          [heading]: ({ key }) => key,
          VERSION: ({ result }) => (result && "version" in result ? result.version : null),
          RESULT: ({ result }) => (result ? compactJson("value" in result ? result.value : result) : "(no such key)"),
        },
        "The batch is empty.",
      );
    });
}
