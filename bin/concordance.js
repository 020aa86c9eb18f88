#!/usr/bin/env node
// The installed command. Starts under Node, and runs the program with the Bun that was installed beside it.
import { spawn } from "node:child_process";
import { closeSync, existsSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { constants } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGVTALRM"];
/** A path to a descriptor that the shell has handed over, as for `<(command)`. */
const DESCRIPTOR = /(?:^|=)\/(?:dev|proc\/self)\/fd\/(\d{1,3})$/;
/** Until its install script has run, the bun package holds a short notice in place of the program. */
const PLACEHOLDER_BYTES = 100_000;

/** Package managers may skip install scripts, which leaves Bun in its package for this platform. */
function findBun() {
  const manifest = createRequire(import.meta.url).resolve("bun/package.json");
  const installed = join(dirname(manifest), "bin/bun.exe");
  if (statSync(installed, { throwIfNoEntry: false })?.size > PLACEHOLDER_BYTES) return installed;
  const windows = process.platform === "win32";
  const musl = process.platform === "linux" && !process.report.getReport().header.glibcVersionRuntime;
  const platform = `${windows ? "windows" : process.platform}-${process.arch === "arm64" ? "aarch64" : process.arch}`;
  return createRequire(manifest).resolve(`@oven/bun-${platform}${musl ? "-musl" : ""}/bin/bun${windows ? ".exe" : ""}`);
}

function giveUp(error) {
  const [cause] = error.message.split("\n");
  console.error(`concordance: Cannot start Bun: ${cause}. Install concordance again, with its optional dependencies.`);
  process.exit(1);
}

function endLike(code, signal) {
  for (const name of SIGNALS) process.removeAllListeners(name);
  // As Node exits, it restores the terminal's settings, and crashes if the terminal has gone.
  for (const descriptor of [0, 1, 2]) closeSync(descriptor);
  // SIGUSR1 would start Node's debugger.
  if (signal && signal !== "SIGUSR1") process.kill(process.pid, signal);
  // Reached after a signal only if Node ignores it, as it does SIGPIPE.
  process.exit(code ?? 128 + constants.signals[signal]);
}

function stdioFor(args) {
  const stdio = ["inherit", "inherit", "inherit"];
  for (const descriptor of args.map((argument) => Number(DESCRIPTOR.exec(argument)?.[1]))) {
    if (descriptor > 2 && existsSync(`/dev/fd/${descriptor}`)) stdio[descriptor] = descriptor;
  }
  return Array.from(stdio, (each) => each ?? "ignore");
}

try {
  const own = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
  // Our own bunfig.toml keeps out the one in the working directory, and its .env.
  const flags = [`--config=${own("bunfig.toml")}`, "--no-install"];
  const args = process.argv.slice(2);
  // SIGKILL cannot be passed on, so --no-orphans makes Bun notice that this process is gone. It also kills whatever Bun has
  // started, which `lock` must not do. That command watches for this process by itself.
  const isLock = args.includes("--") && args.slice(0, args.indexOf("--")).includes("lock");
  const env = isLock ? { ...process.env, CONCORDANCE_LAUNCHER_PID: String(process.pid) } : process.env;
  if (!isLock) flags.push("--no-orphans");
  const child = spawn(findBun(), [...flags, own("src/main.ts"), ...args], { stdio: stdioFor(args), env });
  for (const name of SIGNALS) process.on(name, () => child.kill(name));
  child.on("error", giveUp).on("exit", endLike);
} catch (error) {
  giveUp(error);
}
