/** What a subscription follows: a namespace, a whole tenant, or a namespace under the name of its scope. */
import type { Change } from "../fsm/command.ts";
import { extractTenantId, isBareTenant } from "../namespace/grammar.ts";
import { changeText, notification } from "./notifications.ts";

export class Topic {
  /** As clients see it. */
  readonly name: string;
  /** The server's native topic. Everyone on it is sent the same text. */
  readonly channel: string;
  readonly tenant: string;
  /** Undefined for a whole tenant. */
  readonly namespace: string | undefined;
  readonly #method: string;
  readonly #fields: string;

  constructor(namespace: string, scope?: string) {
    this.tenant = extractTenantId(namespace);
    this.namespace = isBareTenant(namespace) ? undefined : namespace;
    this.name = this.namespace === undefined ? namespace : `ns:${namespace}`;
    this.channel = scope === undefined ? this.name : `config:${namespace}`;
    this.#method = scope === undefined ? "watch/change" : "config/update";
    this.#fields = `,"topic":${JSON.stringify(this.name)}${scope === undefined ? "" : `,"scope":${JSON.stringify(scope)}`}`;
  }

  change(change: Change, more: boolean): string {
    return notification(this.#method, changeText(change, more ? `${this.#fields},"more":true` : this.#fields));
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

/** The channels that a change may go out on. */
export function channelsOf({ namespace, tenant }: Change): string[] {
  return [`ns:${namespace}`, `tenant:${tenant}`, `config:${namespace}`];
}
