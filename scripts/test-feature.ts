/** `npm run test:feature -- NAME`: runs the tests of one feature. Further arguments go to `bun test`. */
import { readdirSync } from "node:fs";
import { join } from "node:path";

const FOLDER = join(import.meta.dir, "../test/features");
const features = readdirSync(FOLDER, { withFileTypes: true }).flatMap((item) =>
  item.isDirectory() ? [item.name] : [],
);
const [name = "", ...rest] = process.argv.slice(2);

if (!features.includes(name)) {
  console.error(`Name a feature, as in \`npm run test:feature -- keys\`. There are: ${features.sort().join(", ")}.`);
  process.exit(2);
}
const command = [process.execPath, "test", "--timeout", "60000", `${join(FOLDER, name)}/`, ...rest];
process.exit(await Bun.spawn(command, { stdio: ["inherit", "inherit", "inherit"] }).exited);
