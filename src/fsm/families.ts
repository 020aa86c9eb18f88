/** Builds the state machine from its families of commands. A new family is added here and nowhere else in it. */
import type { KvStore } from "../storage/kv-store.ts";
import { Fsm } from "./fsm.ts";
import { History } from "./history.ts";
import { Keyspace } from "./keyspace.ts";
import { Kinds } from "./kinds.ts";
import { Leases } from "./leases.ts";
import { verificationMark } from "./marks.ts";
import { Requests } from "./requests.ts";
import { addSourceSteps } from "./sources.ts";
import { Tenants } from "./tenants.ts";
import { Timestamps } from "./timestamps.ts";
import { Tokens } from "./tokens.ts";
import { addUpdateSteps } from "./updates.ts";
import { Writes } from "./writes.ts";

export interface State {
  fsm: Fsm;
  history: History;
  keys: Keyspace;
  writes: Writes;
  kinds: Kinds;
  tenants: Tenants;
  leases: Leases;
  tokens: Tokens;
  requests: Requests;
  timestamps: Timestamps;
}

export function createState(store: KvStore, historySize: number): State {
  const history = new History(store, historySize);
  const keys = new Keyspace(store, history);
  const writes = new Writes(keys, history);
  addUpdateSteps(writes);
  addSourceSteps(writes, keys, history);
  const kinds = new Kinds(store, keys);
  const tenants = new Tenants(store, keys);
  const leases = new Leases(store, keys, history, tenants);
  const tokens = new Tokens(store);
  const requests = new Requests(store);
  const timestamps = new Timestamps(store);
  const fsm = new Fsm(store);
  // Tokens come before requests, so that a revoked one is not given a remembered answer.
  fsm.register(tokens, requests, history, keys, writes, kinds, tenants, leases, timestamps);
  fsm.register({ handlers: [verificationMark] });
  return { fsm, history, keys, writes, kinds, tenants, leases, tokens, requests, timestamps };
}
