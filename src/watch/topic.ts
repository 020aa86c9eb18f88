/** What a subscription follows: a namespace or a whole tenant, or the keys in it that start with a prefix. */
import type { Change } from "../fsm/changes.ts";
import { extractTenantId, isBareTenant } from "../namespace/grammar.ts";
import { notification, previousMember } from "./notifications.ts";

export interface TopicOptions {
  /** The scope that the namespace was named by. */
  scope?: string;
  prefix?: string;
  /** The subscriber's own name for it. */
  topic?: string;
  /** Each change comes with what it replaced. */
  previous?: boolean;
}

export class Topic {
  /** As clients see it. */
  readonly name: string;
  /** A socket has one subscription for each id. */
  readonly id: string;
  readonly isNamed: boolean;
  readonly tenant: string;
  /** Undefined for a whole tenant. */
  readonly namespace: string | undefined;
  readonly prefix: string;
  readonly wantsPrevious: boolean;
  /** Topics with the same form send a change as the same text. */
  readonly form: string;
  /** What it adds to each change. */
  readonly #fields: string;
  readonly #method: string;

  constructor(namespace: string, { scope, prefix = "", topic, previous = false }: TopicOptions = {}) {
    this.tenant = extractTenantId(namespace);
    this.namespace = isBareTenant(namespace) ? undefined : namespace;
    this.prefix = prefix;
    this.wantsPrevious = previous;
    this.isNamed = topic !== undefined;
    this.name = topic ?? (this.namespace === undefined ? namespace : `ns:${namespace}`);
    this.id = topic ?? (scope === undefined ? this.name : `config:${namespace}`);
    this.#method = scope === undefined ? "watch/change" : "config/update";
    this.#fields = `,"topic":${JSON.stringify(this.name)}${scope === undefined ? "" : `,"scope":${JSON.stringify(scope)}`}`;
    this.form = `${Number(previous)}${this.#fields}`;
  }

  /** `members` is from `changeMembers`. */
  change(change: Change, members: string, more: boolean): string {
    const previous = this.wantsPrevious ? previousMember(change) : "";
    return notification(this.#method, `{${members}${previous}${this.#fields}${more ? ',"more":true' : ""}}`);
  }

  snapshot(items: string[], seq: number, done: boolean): string {
    const params = `{"topic":${JSON.stringify(this.name)},"items":[${items.join(",")}],"seq":${seq},"done":${done}}`;
    return notification("watch/snapshot", params);
  }

  progress(seq: number): string {
    return notification("watch/progress", JSON.stringify({ topic: this.name, seq }));
  }

  reset(reason: string): string {
    return notification("watch/reset", JSON.stringify({ topic: this.name, reason }));
  }
}
