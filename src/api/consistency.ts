/** How an operation reads the state and changes it. Either way, a token is checked against what the answer sees. */
import { ApiError } from "../errors.ts";
import type { Command, Handler } from "../fsm/command.ts";
import { tokenEnded } from "../fsm/tokens.ts";
import { hashText, toHex } from "../storage/checksum.ts";
import type { Call } from "./operation.ts";

export interface ReadOptions {
  consistency?: "linearizable" | "local";
  minSeq?: number;
}

export interface WriteOptions {
  forward?: boolean;
  requestId?: string;
}

/** Runs `look` on one moment of the state. It is given the time by which keys count as expired. */
export function read<T>(
  call: Call,
  { consistency, minSeq = 0 }: ReadOptions,
  look: (time: number) => T,
): T | Promise<T> {
  const { node, state, pacer, authenticator } = call.services;
  const local = consistency === "local";
  const guarded = (): T => {
    if (!node.running || node.identity.diverged)
      throw new ApiError("unavailable", "This node is not serving. Try another.");
    if (!authenticator.stands(call.credential)) throw tokenEnded();
    call.connection?.requireRoom();
    const { time } = state.fsm.store.applied;
    return look(local ? Math.max(time, node.ports.clock.now()) : time);
  };
  const paced = (): T | Promise<T> => pacer.run(guarded);
  const caughtUp = (): T | Promise<T> => (state.history.seq >= minSeq ? paced() : reach(call, minSeq).then(paced));
  // A node that has lost touch cannot know that a token has not been revoked.
  const trusted = local && (call.credential.type !== "token" || node.fresh);
  return trusted ? caughtUp() : node.barrier().then(caughtUp);
}

async function reach({ services: { node, state } }: Call, seq: number): Promise<void> {
  if (await node.conditions.until(() => state.history.seq >= seq, node.settings.proposalTimeoutMs)) return;
  throw new ApiError(
    "unavailable",
    `This node is at seq ${state.history.seq}, and did not reach minSeq ${seq} in time.`,
  );
}

/**
 * Proposes a command before it returns, so that writes keep the order of their calls. `identity` is what makes a
 * retry the same write, where the arguments hold something random.
 */
export function write<Args, Result>(
  { services, credential }: Call,
  { forward = services.forwardWrites, requestId }: WriteOptions,
  { type }: Handler<Args, Result>,
  args: Args,
  identity: unknown = args,
): Promise<Result> {
  const command: Command = { type, args };
  if (credential.type === "token") command.token = credential.id;
  if (requestId !== undefined && credential.type !== "anonymous") {
    const fingerprint = toHex(hashText(JSON.stringify([type, identity])));
    command.request = { credential: credential.id, id: requestId, fingerprint };
  }
  return services.node.propose(command, { forward }) as Promise<Result>;
}

/** Refuses a tenant that is over its rate before its write takes a place in the log. The state machine has the last word. */
export function requireRate({ services, credential }: Call, { requestId }: WriteOptions, tenant: string): void {
  const { tenants, requests } = services.state;
  try {
    tenants.requireRate(tenant, services.node.estimatedLogTime);
  } catch (error) {
    // A repeat is owed its first answer, and that write may be the very one that used up the rate.
    if (requestId === undefined || credential.type === "anonymous" || !requests.has(credential.id, requestId))
      throw error;
  }
}
