/** A command that the adapter answers itself, because it is about the connection or the server. */
import type { Bytes } from "./bytes.ts";
import type { Client } from "./client.ts";
import type { Argv, Signature } from "./service.ts";

type Run<Reply> = (argv: Argv, client: Client) => Reply;

/** Each throws an ApiError to refuse. */
export type OwnCommand = Signature & {
  worksBeforeAuth?: true;
  /** Between MULTI and EXEC it is queued, unless this says otherwise. */
  inTransaction?: "runs" | "refused";
  /** By its first argument. Each one's arity counts both names. */
  subcommands?: Record<string, { arity: number; run: Run<Bytes> }>;
  run?: Run<Bytes>;
  /** In place of `run`, for a command that waits for those before it, and that those after it wait for. */
  runAlone?: Run<Promise<Bytes>>;
};

export function own(
  name: string,
  arity: number,
  rest: Omit<OwnCommand, keyof Signature> & Partial<Signature>,
): OwnCommand {
  return { name, arity, effect: "none", ...rest };
}
