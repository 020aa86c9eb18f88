/** What nodes of different shards say to each other. Each message is a line of JSON. */
import type { Preconditions } from "../../../api/call.ts";
import type { Credential, KeyCredential, Token } from "../../../api/credentials.ts";
import { type EntryForm, TaggedJson } from "../../../api/results.ts";
import type { Parting } from "../../../api/routing.ts";
import type { ErrorBody } from "../../../errors.ts";
import { SentJson } from "../../../json/request.ts";
import type { Claim } from "../state/self.ts";

/** A credential that the sender has checked. No secret goes with it. */
export type Caller = Pick<KeyCredential, "type" | "id"> | ({ type: "token" } & Token);

/** A client's call. */
export interface Relayed {
  name: string;
  given: unknown;
  caller: Caller;
  preconditions?: Preconditions;
  bytes: number;
  tenants: string[];
  /** What the sender knows of their places. */
  claims: Claim[];
  /** Writes with the same number must apply in the order sent. */
  leg?: number;
}

/** `shard` and `realm` are the ones that the sender believes it has reached. */
export type Request = { id: number; shard: string; realm: string | null } & (
  | { call: Relayed }
  | { ask: string; args: unknown }
);

export interface Referral {
  claims: Claim[];
  /** The addresses of those shards. */
  shards: Record<string, string[]>;
}

export interface Reply {
  id: number;
  /** To a call, as JSON text. */
  result?: string;
  entry?: { seq: number; version: number; form: EntryForm; etag: string };
  /** To a question. */
  value?: unknown;
  error?: ErrorBody;
  referral?: Referral;
  /** It was a write that went to the log. */
  hasProposed?: boolean;
  /** The params to change if it is made again. */
  changes?: object;
  /** The subscription that it has opened, and the `after` that would resume that. */
  topic?: Parting["topic"];
  after?: number;
  /** The address of the shard's leader, unless that is the sender. */
  leader?: string;
}

/** A subscription's notifications, and the `after` that would resume it once they have been sent. */
export interface Notes {
  of: number;
  texts: string[];
  after?: number;
  /** It has ended for good, or must be resumed by another call. */
  end?: "reset" | "resume";
}

/** About a call that is under way or a subscription: it has been sent this much on, wants to know its progress, or is over. */
export type Control = { on: number; sent?: number; sync?: true; cancel?: true };

export type Message = Request | Reply | Notes | Control | { ping: true } | { pong: true };

export function callerOf(credential: Credential): Caller {
  if (credential.type === "token") return credential;
  return credential.type === "anonymous" ? { type: "agent", id: "" } : { type: credential.type, id: credential.id };
}

/** No param has a member of this name, since names hold no control character. */
const SENT = "\0";

/** Params in a form that JSON can carry: values stay text. */
export function pack(value: unknown): unknown {
  if (value instanceof SentJson) return { [SENT]: value.text, depth: value.depth };
  return mapMembers(value, pack);
}

export function unpack(value: unknown): unknown {
  const { [SENT]: text, depth } = Object(value);
  return typeof text === "string" && typeof depth === "number" ? new SentJson(text, depth) : mapMembers(value, unpack);
}

function mapMembers(value: unknown, map: (member: unknown) => unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(map);
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, map(member)]));
}

export class RelayedEntry extends TaggedJson {
  readonly seq: number;
  readonly version: number;
  readonly form: EntryForm;
  readonly etag: string;

  constructor(text: string, { seq, version, form, etag }: NonNullable<Reply["entry"]>) {
    super(text);
    [this.seq, this.version, this.form, this.etag] = [seq, version, form, etag];
  }
}
