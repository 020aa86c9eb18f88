/** Compiles the node, its disk worker, the console and the command line into one executable for this platform. */
import { statSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";

const ROOT = join(import.meta.dir, "..");
const name = process.platform === "win32" ? "concordance.exe" : "concordance";
const { outfile } = parseArgs({ options: { outfile: { type: "string", default: join(ROOT, "dist", name) } } }).values;

await Bun.build({
  entrypoints: [join(ROOT, "src/main.ts"), join(ROOT, "src/storage/disk-worker.ts")],
  // The worker is looked for beside the module that starts it, which here is the bundle itself.
  naming: { entry: "[name].[ext]" },
  // Files in the directory where the executable happens to start must not configure it.
  compile: { outfile, autoloadDotenv: false, autoloadBunfig: false },
});
console.log(`Built ${outfile} (${Math.round(statSync(outfile).size / 1e6)} MB)`);
