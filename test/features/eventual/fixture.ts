/** Three real nodes whose links and clocks can be broken, with one eventual namespace. */
import { expect } from "bun:test";
import { Testbed } from "../../chaos/testbed.ts";
import type { LocalNode } from "../../support/local-cluster.ts";

export const NAMESPACE = "tenant:acme/presence";
export const KV = `/kv/${encodeURIComponent(NAMESPACE)}`;
export const MODE = `/modes/${encodeURIComponent(NAMESPACE)}`;

export class Loose extends Testbed {
  /** `a` leads at first. */
  a: LocalNode;
  b: LocalNode;
  c: LocalNode;

  static async start(mode = {}, flags = []) {
    const bed = new Loose(3, [
      "--follower-writes",
      "forward",
      "--election-timeout-min",
      "500ms",
      "--election-timeout-max",
      "800ms",
      ...flags,
    ]);
    await bed.open();
    bed.a = await bed.leader();
    [bed.b, bed.c] = bed.members.filter((node) => node !== bed.a);
    await bed.ok(bed.a, "PUT", MODE, { mode: "eventual", ...mode });
    return bed;
  }

  async ok(node, method, path, body?, headers?) {
    const reply = await node.request(method, path, body, headers);
    expect(reply.status, `${method} ${path} on ${node.id}: ${reply.text}`).toBe(200);
    return reply.body;
  }

  set(node, key, value, more = {}) {
    return this.ok(node, "PUT", `${KV}/${key}`, { value, acks: "one", ...more });
  }

  delete(node, key) {
    return this.ok(node, "DELETE", `${KV}/${key}?acks=one`);
  }

  async value(node, key, query = "") {
    const { status, body, text } = await node.request("GET", `${KV}/${key}${query}`);
    expect(status, text).toBeOneOf([200, 404]);
    return body.value;
  }

  cut(one, ...others) {
    for (const other of others) this.shape(one, other, { cut: true });
  }

  isolate(...nodes) {
    for (const node of nodes) this.cut(node, ...this.members.filter((other) => other !== node));
  }

  async pendingOn(node) {
    return (await node.status()).members.find(({ nodeId }) => nodeId === node.id).pendingWrites ?? 0;
  }

  /** Heals, waits until nothing is pending and `verify` agrees, and gives the values that every node then has. */
  async agreed() {
    this.heal("lose");
    await this.settle();
    for (const node of this.members)
      await this.until("no pending write", async () => (await this.pendingOn(node)) === 0);
    const lists = [];
    for (const node of this.members)
      lists.push((await this.answer(node, "GET", `${KV}?consistency=linearizable`)).items);
    for (const list of lists) expect(list).toEqual(lists[0]);
    await this.settle();
    return Object.fromEntries(lists[0].map(({ key, value }) => [key, value]));
  }
}
