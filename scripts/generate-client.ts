/** Writes the client's routes and types from the server's table of operations, which the client cannot import. */
import { join } from "node:path";
import { z } from "zod";
import { type Declaration, isWrite } from "../src/api/operation.ts";
import { operationsOf } from "../src/features/feature-set.ts";
import { loadFeatures } from "../src/main.ts";

type Schema = z.core.JSONSchema.JSONSchema;

const ROOT = join(import.meta.dir, "..");
export const GENERATED = join(ROOT, "src/client/generated");

const operations = operationsOf(await loadFeatures());

/** The client sets these itself. */
const OWN_PARAMS = ["forward", "requestId"];
/** Results that recur, each under the operation that gives it alone. */
const NAMED_RESULTS = { "kv/get": "Entry", "cluster/status": "ClusterStatus", "tenant/get": "Tenant" };

function schemaOf(type: z.ZodType): Schema {
  // No param is transformed, and the output side sees through the wrappers that count a list before reading it.
  return z.toJSONSchema(type, { io: "output", unrepresentable: "any" });
}

class TypeWriter {
  readonly #names = new Map<string, string>();

  declare(name: string, schema: Schema): string {
    const type = this.write(schema);
    this.#names.set(type, name);
    return `type ${name} = ${type};`;
  }

  write(schema: Schema): string {
    if (schema.nullWhilePending) return "number";
    const choices = schema.anyOf ?? schema.oneOf ?? schema.enum?.map((value): Schema => ({ const: value }));
    if (choices) return [...new Set(choices.map((choice) => this.write(choice)))].join(" | ");
    if (Array.isArray(schema.type)) return schema.type.map((type) => this.write({ ...schema, type })).join(" | ");
    if (schema.const !== undefined) return JSON.stringify(schema.const);
    if (schema.$ref || schema.allOf) throw new Error(`No TypeScript is written for ${JSON.stringify(schema)}`);
    if (schema.type === "array") return `(${this.write(schema.items as Schema)})[]`;
    if (schema.type === "object") return this.#object(schema);
    return schema.type === "integer" ? "number" : (schema.type ?? "unknown");
  }

  #object({ properties = {}, required = [], additionalProperties }: Schema): string {
    const members = Object.entries(properties as Record<string, Schema>).map(
      ([name, member]) => `${name}${required.includes(name) ? "" : "?"}: ${this.write(member)};`,
    );
    if (typeof additionalProperties === "object") members.push(`[name: string]: ${this.write(additionalProperties)};`);
    const type = members.length > 0 ? `{ ${members.join(" ")} }` : "Record<string, never>";
    return this.#names.get(type) ?? type;
  }
}

function paramsOf(operation: Declaration): Schema {
  const schema = schemaOf(operation.params);
  const properties = Object.entries(schema.properties ?? {}).filter(([name]) => !OWN_PARAMS.includes(name));
  return { ...schema, properties: Object.fromEntries(properties) };
}

function routingOf(operation: Declaration): string {
  const effect = !isWrite(operation) ? "read" : operation.name.startsWith("cluster/") ? "control" : "write";
  // The client takes the first route that it has every param for.
  const routes = operation.routes.toSorted((a, b) => b.path.split("{").length - a.path.split("{").length);
  return JSON.stringify({ effect, routes: routes.map(({ method, path }) => ({ method, path })) });
}

/** The text of each file, by its name. */
export function generate(): Record<string, string> {
  const callable = operations.filter(({ routes, mediaType }) => routes.length > 0 && mediaType === undefined);
  const table = (cell: (operation: Declaration) => string): string =>
    `{\n${callable.map((operation) => `"${operation.name}": ${cell(operation)},`).join("\n")}\n}`;
  const file = (job: string, body: string): string =>
    format(`/** ${job} Written by scripts/generate-client.ts. */\n\n${body}`);
  const params = new TypeWriter();
  const results = new TypeWriter();
  const named = Object.entries(NAMED_RESULTS).flatMap(([name, typeName]) =>
    callable.filter((each) => each.name === name).map(({ result }) => results.declare(typeName, schemaOf(result))),
  );
  return {
    "params.ts": file(
      "What each operation takes.",
      `export interface ParamsByName ${table((each) => params.write(paramsOf(each)))}`,
    ),
    "results.ts": file(
      "What each operation gives.",
      `${named.join("\n\n")}\n\nexport interface ResultByName ${table(({ result }) => results.write(schemaOf(result)))}`,
    ),
    "routes.ts": file(
      "How each operation is reached.",
      `interface Routing {
        /** A "write" takes a request id, and so can be sent again. A "control" changes the cluster, and is not: release 1.0.0 ignores its id. */
        effect: "read" | "write" | "control";
        routes: { method: string; path: string }[];
      }

      export const ROUTES: Record<string, Routing> = ${table(routingOf)};`,
    ),
  };
}

function format(source: string): string {
  const command = [join(ROOT, "node_modules/.bin/biome"), "format", `--stdin-file-path=${GENERATED}/types.ts`];
  const { success, stdout, stderr } = Bun.spawnSync(command, { cwd: ROOT, stdin: Buffer.from(source) });
  if (!success) throw new Error(`The generated code could not be formatted: ${stderr}`);
  return stdout.toString();
}

if (import.meta.main) {
  for (const [name, text] of Object.entries(generate())) await Bun.write(join(GENERATED, name), text);
}
