/** Makes a client from the flags and the environment. */
import { readFileSync } from "node:fs";
import { type ClientOptions, ConcordanceClient } from "../client/index.ts";
import { socketProxyFor } from "../client/proxy.ts";
import { messageOf } from "../errors.ts";
import { CliError } from "./exit.ts";
import type { Terminal } from "./terminal.ts";

export const DEFAULT_URL = "http://127.0.0.1:4100";
const DEFAULT_API_KEY = "dev";

export interface ConnectionFlags {
  url?: string;
  apiKey?: string;
  apiKeyFile?: string;
  tlsCa?: string;
  timeout: number;
}

export function connect(flags: ConnectionFlags, env: Terminal["env"]): ConcordanceClient {
  const authority = givenAuthority(flags, env);
  return new ConcordanceClient({
    urls: flags.url ?? (env.CONCORDANCE_URL || DEFAULT_URL),
    token: givenKey(flags, env) ?? DEFAULT_API_KEY,
    timeoutMs: flags.timeout,
    ...(authority !== undefined && trusting(authority)),
  });
}

/** The certificate authority that the user named, as PEM. */
export function givenAuthority(flags: ConnectionFlags, env: Terminal["env"]): string | undefined {
  const file = flags.tlsCa ?? env.CONCORDANCE_TLS_CA;
  return file ? readSetting(file) : undefined;
}

/** The key that the user gave, if any. During key rotation a node's setting lists several, and the first is used. */
export function givenKey(flags: ConnectionFlags, env: Terminal["env"]): string | undefined {
  const file = env.CONCORDANCE_API_KEY_FILE;
  const named = flags.apiKeyFile === undefined ? undefined : readSetting(flags.apiKeyFile);
  const keys = flags.apiKey ?? named ?? (env.CONCORDANCE_API_KEY || (file ? readSetting(file) : undefined));
  return keys?.trim().split(/\s*[,\n]\s*/)[0];
}

function readSetting(file: string): string {
  try {
    return readFileSync(file, "utf8");
  } catch (error) {
    throw new CliError("badInput", `Cannot read ${file}: ${messageOf(error)}`);
  }
}

function trusting(ca: string): Pick<ClientOptions, "fetch" | "WebSocket"> {
  const tls = { ca };
  return {
    fetch: (url, init) => fetch(url, { ...init, tls }),
    WebSocket: class extends WebSocket {
      constructor(url: string, protocols: string[]) {
        super(url, { protocols, tls, proxy: socketProxyFor(url) });
      }
    },
  };
}
