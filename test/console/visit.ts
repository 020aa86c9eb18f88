/** One browser tab on the console, which notes every script error, policy violation and request to another origin. */
import assert from "node:assert/strict";
import { type Browser, chromium, type Locator, type Page } from "playwright-core";
import { API_KEY, type LocalCluster, type LocalNode } from "../support/local-cluster.ts";

export const AGENT_KEY = "agent-key-for-the-console-test";

export type Scenarios = Record<string, (visit: Visit) => Promise<void>>;

export function launchChromium(): Promise<Browser> {
  const names = ["chromium", "chromium-browser", "google-chrome"];
  const executablePath = process.env.CHROMIUM ?? names.map((name) => Bun.which(name)).find(Boolean);
  if (!executablePath) throw new Error("Install Chromium, or set CHROMIUM to the path of its program.");
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
}

export function keyPath(namespace: string, key: string): string {
  return `/kv/${encodeURIComponent(namespace)}/${encodeURIComponent(key)}`;
}

/** The route of a stream, queue or series. */
export function routeOf(plural: string, { namespace, name }: { namespace: string; name: string }): string {
  return `/${plural}/${encodeURIComponent(namespace)}/${encodeURIComponent(name)}`;
}

export class Visit implements AsyncDisposable {
  readonly page: Page;
  readonly cluster: LocalCluster;
  readonly node: LocalNode;
  readonly faults: string[] = [];

  /** Visits a follower, where writes must be forwarded and the leader's view relayed. */
  static async start(browser: Browser, cluster: LocalCluster): Promise<Visit> {
    const [follower] = await cluster.followers();
    assert(follower);
    return new Visit(await browser.newPage({ viewport: { width: 1360, height: 820 } }), cluster, follower);
  }

  constructor(page: Page, cluster: LocalCluster, node: LocalNode) {
    this.page = page;
    this.cluster = cluster;
    this.node = node;
    page.setDefaultTimeout(20_000);
    page.on("pageerror", (error) => this.faults.push(`Script error: ${error.message}`));
    page.on("request", (request) => {
      if (new URL(request.url()).origin !== node.url) this.faults.push(`Request to ${request.url()}`);
    });
    page.on("console", (message) => {
      // Chromium logs every refused API call, and scenarios cause those on purpose.
      const { url } = message.location();
      const isRefusal = url.startsWith(`${node.url}/api/`);
      // It also asks for the tab's icon whenever the address changes, even of a node that a scenario has stopped.
      const isOutage = url.endsWith("/icon.svg") && message.text().includes("net::ERR_");
      if (message.type() === "error" && !isRefusal && !isOutage) this.faults.push(`Logged: ${message.text()} ${url}`);
    });
  }

  async signIn(page = "", params: Record<string, string> = {}, credential = API_KEY): Promise<void> {
    await this.open(page, params);
    await this.field("API key or token").fill(credential);
    await this.page.keyboard.press("Enter");
    await this.button("Sign out").waitFor();
  }

  async open(page: string, params: Record<string, string> = {}): Promise<void> {
    await this.page.goto(`${this.node.url}/#/${page}?${new URLSearchParams(params)}`);
  }

  /** Opens a page, and waits until it has replaced the one before. */
  async show(page: string, params: Record<string, string> = {}): Promise<void> {
    await this.open(page, params);
    await this.page.locator(`aside a[aria-current][href="#/${page}"]`).waitFor();
  }

  /** One change in a key's history. */
  version(version: number): Locator {
    return this.page.getByRole("listitem", { name: `Version ${version}`, exact: true });
  }

  button(name: string): Locator {
    return this.page.getByRole("button", { name, exact: true });
  }

  link(name: string | RegExp): Locator {
    return this.page.getByRole("link", { name, exact: true });
  }

  field(name: string): Locator {
    return this.page.locator(`:is(input, textarea, select)[aria-label="${name}"]`).last();
  }

  row(text: string): Locator {
    return this.page.getByRole("row").filter({ hasText: text });
  }

  /** The texts of a table's column. */
  column(name: string): Promise<string[]> {
    return this.page.locator(`td[data-column="${name}"]`).allTextContents();
  }

  async fill(fields: Record<string, string>): Promise<void> {
    for (const [name, text] of Object.entries(fields)) await this.field(name).fill(text);
  }

  async sees(text: string | RegExp, within: Locator | Page = this.page): Promise<void> {
    await within.getByText(text).first().waitFor();
  }

  /** Calls the API as another client would, and insists that it succeeds. */
  async call(method: string, path: string, body?: unknown) {
    const answer = await this.node.request(method, method === "GET" ? path : `${path}?forward=true`, body);
    assert.equal(answer.status, 200, answer.text);
    return answer.body;
  }

  put(namespace: string, key: string, value: unknown, fields: object = {}) {
    return this.call("PUT", keyPath(namespace, key), { value, ...fields });
  }

  setAll(namespace: string, values: Record<string, unknown>) {
    const operations = Object.entries(values).map(([key, value]) => ({ op: "set", namespace, key, value }));
    return this.call("POST", "/batch", { operations });
  }

  get(namespace: string, key: string) {
    return this.call("GET", keyPath(namespace, key));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.page.close();
  }
}
