/** Generates a C# client with NSwag, and compiles a program with it. It calls the compiler itself, so nothing is fetched. */
import { copyFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { programPath } from "../support/programs.ts";

const NSWAG = join(import.meta.dir, "../../node_modules/nswag/bin/binaries/Net80");
/** Those that docs/openapi.md gives. */
const OPTIONS = [
  "/namespace:Concordance",
  "/generateOptionalParameters:true",
  "/generateOptionalPropertiesAsNullable:true",
  "/wrapResponses:true",
];
/** The generated code's one dependency. NSwag uses it too, and so has a copy. */
const JSON_LIBRARY = "Newtonsoft.Json.dll";
const ENV = {
  DOTNET_CLI_TELEMETRY_OPTOUT: "1",
  DOTNET_EnableDiagnostics: "0",
  DOTNET_ROLL_FORWARD: "Major",
  DOTNET_SYSTEM_GLOBALIZATION_INVARIANT: "1",
};

/** Gives what it printed, and throws that if it fails. */
export async function dotnet(...args: string[]): Promise<string> {
  const child = Bun.spawn([programPath("dotnet"), ...args], {
    env: { ...process.env, ...ENV },
    stderr: "pipe",
    timeout: 50_000,
  });
  const [stdout, stderr, code] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited]);
  if (code !== 0) throw new Error(`dotnet ${args[0]} exited with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

/** The folder of the newest SDK or runtime, from lines such as `8.0.408 [/usr/lib/dotnet/sdk]`. */
async function newest(flag: string, name = ""): Promise<string> {
  const found = [...(await dotnet(flag)).matchAll(new RegExp(`^${name}(\\S+) \\[(.*)\\]$`, "gm"))].at(-1);
  if (!found) throw new Error(`dotnet ${flag} shows none. Install the .NET SDK, 8 or later.`);
  return join(found[2], found[1]);
}

/** Builds `source` in `directory` with a client for `document`, and gives the path of the program. */
export async function buildWithClient(document: string, source: string, directory: string): Promise<string> {
  const [input, client, program] = ["openapi.json", "Client.cs", "program.dll"].map((name) => join(directory, name));
  await Bun.write(input, document);
  await dotnet(join(NSWAG, "dotnet-nswag.dll"), "openapi2csclient", `/input:${input}`, `/output:${client}`, ...OPTIONS);

  const runtime = await newest("--list-runtimes", "Microsoft.NETCore.App ");
  const standard = readdirSync(runtime).filter((name) => /^(System\..*|netstandard)(?<!Native)\.dll$/.test(name));
  const libraries = [...standard.map((name) => join(runtime, name)), join(NSWAG, JSON_LIBRARY)];
  const compiler = join(await newest("--list-sdks"), "Roslyn/bincore/csc.dll");
  await dotnet(compiler, "-nologo", `-out:${program}`, ...libraries.map((path) => `-r:${path}`), client, source);

  copyFileSync(join(NSWAG, JSON_LIBRARY), join(directory, JSON_LIBRARY));
  const framework = { name: "Microsoft.NETCore.App", version: runtime.split("/").at(-1) };
  await Bun.write(join(directory, "program.runtimeconfig.json"), JSON.stringify({ runtimeOptions: { framework } }));
  return program;
}
