// Installs the dependencies, Bun among them, if any is missing. Runs under Node or Bun.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

// npm hands its own flags down to scripts, and those of `npm install --global` or `npm pack --dry-run` must not apply.
const NPM_CI = ["npm", "ci", "--include=dev", "--no-global", "--no-dry-run"];

const root = dirname(dirname(fileURLToPath(import.meta.url)));
const { dependencies, devDependencies } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
const wanted = Object.keys({ ...dependencies, ...devDependencies });

if (wanted.some((name) => !existsSync(join(root, "node_modules", name, "package.json")))) {
  const underBun = process.versions.bun !== undefined || process.env.npm_config_user_agent?.startsWith("bun/");
  const [command, ...args] = underBun ? ["bun", "install", "--no-save"] : NPM_CI;
  console.error(`Installing dependencies with ${command}...`);
  const { status, error } = spawnSync(command, args, { cwd: root, stdio: ["ignore", 2, 2] });
  if (error) console.error(`Could not run ${command}: ${error.message}`);
  process.exit(status ?? 1);
}
