/** The alert rules and the dashboard: under promtool, and on a real Prometheus that scrapes three nodes. */
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse, stringify } from "yaml";
import dashboard from "../../deploy/grafana/dashboard.json";
import { freePort, LocalCluster, until } from "../support/local-cluster.ts";
import { hasPrograms, programPath } from "../support/programs.ts";
import { blockOf, Daemon, pageOf, ROOT, replaced } from "./tools.ts";

const RULES_PATH = join(ROOT, "deploy/prometheus/alerts.yml");
const CASES_PATH = join(import.meta.dir, "alert-cases.yml");
const AGENT_KEY = "agent-key-for-prometheus";
const KEYS = "/kv/tenant:acme%2Fsettings";
const rules = parse(readFileSync(RULES_PATH, "utf8")).groups.flatMap((group) => group.rules);
const targets = dashboard.panels.flatMap(({ title, targets = [] }) => targets.map((target) => ({ title, ...target })));
const installed = hasPrograms("prometheus", "promtool");

async function expectPromtoolToPass(args: string[], input = ""): Promise<void> {
  const child = Bun.spawn([programPath("promtool"), ...args], { stdin: Buffer.from(input), stderr: "pipe" });
  const [stdout, stderr, code] = await Promise.all([child.stdout.text(), child.stderr.text(), child.exited]);
  expect(code, stdout + stderr).toBe(0);
}

test("every alert is in the manual, and has a case in which it fires", () => {
  const cases = readFileSync(CASES_PATH, "utf8");
  for (const { alert } of rules) {
    expect(pageOf("monitoring")).toContain(`\`${alert.replace("Concordance", "")}\``);
    expect(cases).toContain(`alertname="${alert}"`);
  }
});

test("the dashboard's panels have ids and places of their own, and use the chosen data source", () => {
  const cells = dashboard.panels.flatMap(({ gridPos: { x, y, w, h } }) => {
    expect(x + w).toBeLessThanOrEqual(24);
    return Array.from({ length: w * h }, (_, at) => `${x + (at % w)},${y + Math.floor(at / w)}`);
  });
  expect(new Set(cells).size).toBe(cells.length);
  expect(new Set(dashboard.panels.map(({ id }) => id)).size).toBe(dashboard.panels.length);
  for (const { type, datasource } of dashboard.panels) {
    if (type !== "row") expect(datasource.uid).toMatch(/^\$\{datasource\}$/);
  }
});

test.if(installed)("promtool accepts the rules, and each fires when it should and not otherwise", async () => {
  await expectPromtoolToPass(["check", "rules", "--lint-fatal", RULES_PATH]);
  await expectPromtoolToPass(["test", "rules", CASES_PATH]);
});

// These go in order, from a cluster that has served nothing to one that is gone.
describe.if(installed)("on a real Prometheus", () => {
  let cluster: LocalCluster;
  let prometheus: Daemon;
  let url: string;

  async function api(path: string, params: Record<string, string> = {}) {
    const answer = await (await fetch(`${url}/api/v1/${path}?${new URLSearchParams(params)}`)).json();
    if (answer.status !== "success") throw new Error(`${JSON.stringify(params)} failed: ${answer.error}`);
    return answer.data;
  }

  /** The series that have a number now. A percentile of no samples is NaN, which Grafana leaves blank. */
  async function query(expression: string) {
    const { result } = await api("query", { query: expression });
    return result.filter(({ value }) => Number.isFinite(Number(value[1])));
  }

  function untilData(expression: string) {
    return until(`data from ${expression}`, async () => (await query(expression))[0]);
  }

  /** Fills in the variables, as Grafana does. */
  function filled(expression: string, instance = ".*"): string {
    return expression
      .replaceAll("$job", "concordance")
      .replaceAll("$instance", instance)
      .replaceAll("$__rate_interval", "1m");
  }

  /** What a panel of single figures shows: each series' legend, with its value. */
  async function shownBy(panel: string): Promise<Record<string, number>> {
    const { expr, legendFormat } = targets.find(({ title }) => title === panel);
    const series = await query(filled(expr));
    return Object.fromEntries(series.map(({ metric, value }) => [metric[legendFormat.slice(2, -2)], Number(value[1])]));
  }

  beforeAll(async () => {
    // With these, the leader stays the same on a busy machine.
    const timeouts = ["--election-timeout-min", "1s", "--election-timeout-max", "2s"];
    cluster = await LocalCluster.start(3, { flags: ["--agent-key", AGENT_KEY, ...timeouts] });
    const [keyPath, configPath, dataPath] = ["key", "prometheus.yml", "tsdb"].map((name) =>
      join(cluster.directory, name),
    );
    const config = replaced(blockOf("monitoring", "yaml"), {
      "/etc/prometheus/concordance-alerts.yml": RULES_PATH,
      "/etc/prometheus/concordance-agent-key": keyPath,
      "scrape_interval: 15s": "scrape_interval: 1s",
      '["127.0.0.1:4100", "127.0.0.1:4101", "127.0.0.1:4102"]': JSON.stringify(
        cluster.nodes.map((node) => node.address),
      ),
    });
    writeFileSync(keyPath, `${AGENT_KEY}\n`);
    writeFileSync(configPath, config + stringify({ global: { evaluation_interval: "500ms" } }));
    const address = `127.0.0.1:${freePort()}`;
    url = `http://${address}`;
    const flags = [`--config.file=${configPath}`, `--storage.tsdb.path=${dataPath}`, `--web.listen-address=${address}`];
    prometheus = await Daemon.start("prometheus", flags, `${url}/-/ready`);
    await untilData("count(concordance_ready == 1) == 3");
  }, 60_000);

  afterAll(async () => {
    await prometheus?.stop();
    await cluster?.stop();
  });

  test("a fresh cluster has every series that an alert reads, and the counters of errors are 0", async () => {
    const selectors = rules.flatMap(({ expr }) => expr.match(/\b(concordance_\w+|up)\b(\{.*?\})?/g));
    for (const selector of new Set<string>(selectors)) {
      const { metric } = await untilData(`count by (job) (${selector})`);
      expect(metric.job).toBe("concordance");
      // Only the leader reports lag.
      if (!selector.includes("member_lag")) await untilData(`count(count by (instance) (${selector})) == 3`);
    }
    for (const code of ["unavailable", "outcome_unknown", "internal", "overloaded", "quota_exceeded"]) {
      expect(await query(`concordance_requests_total{operation="kv/set", code="${code}"} == 0`)).toHaveLength(3);
    }
  });

  test("increase() sees a first error, and a full tenant raises its alert", async () => {
    const leader = await cluster.leader();
    expect((await leader.request("PUT", "/tenants/acme", { maxKeys: 1 })).status).toBe(200);
    expect((await leader.request("PUT", `${KEYS}/first`, { value: 1 })).status).toBe(200);
    expect((await leader.request("PUT", `${KEYS}/second`, { value: 1 })).body.error.code).toBe("quota_exceeded");
    await untilData('increase(concordance_requests_total{code="quota_exceeded"}[1m]) > 0');
    await untilData('ALERTS{alertname="ConcordanceTenantNearQuota", quota="maxKeys"}');
  });

  test("every node reports a dead message, and the dashboard counts each message once", async () => {
    const leader = await cluster.leader();
    const post = async (verb: string, body: object) =>
      (await leader.request("POST", `/queues/tenant:shop%2Fjobs/emails/${verb}`, body)).body;
    await post("send", { messages: [{ value: 1 }, { value: 2 }] });
    const [{ receipt }] = (await post("receive", { count: 1 })).messages;
    await post("nack", { receipts: [receipt], dead: true });
    await untilData('count(concordance_queue_messages{state="dead"} == 1) == 3');
    expect(await shownBy("Messages in queues")).toEqual({ ready: 1, delayed: 0, inFlight: 0 });
  });

  test("promtool finds no fault in a leader's or a follower's metrics, and the manual lists them all", async () => {
    for (const node of cluster.nodes) {
      const response = await fetch(`${node.url}/metrics`, { headers: { authorization: `Bearer ${AGENT_KEY}` } });
      const text = await response.text();
      await expectPromtoolToPass(["check", "metrics"], text);
      const names = Array.from(text.matchAll(/^# TYPE concordance_(\w+)/gm), ([, name]) => name);
      expect(names).toContain("ready");
      expect(names.filter((name) => !pageOf("monitoring").includes(`\`${name}\``))).toEqual([]);
    }
  });

  test("the dashboard's variables offer the job and its nodes", async () => {
    const offered = {};
    for (const { name, query } of dashboard.templating.list.filter(({ type }) => type === "query")) {
      const [, selector, label] = query.match(/^label_values\((.+), (\w+)\)$/);
      offered[name] = await api(`label/${label}/values`, { "match[]": filled(selector) });
    }
    expect(offered).toEqual({ job: ["concordance"], instance: cluster.nodes.map((node) => node.address).sort() });
  });

  test("every query of the dashboard gives data with the labels of its legend, for all nodes and for one", async () => {
    const leader = await cluster.leader();
    for (const instance of [".*", leader.address]) {
      for (const { title, expr, legendFormat } of targets) {
        const { metric } = await until(`data for "${title}"`, async () => {
          const [series] = await query(filled(expr, instance));
          // A rate needs calls between two scrapes.
          if (!series) await leader.request("PUT", `${KEYS}/first`, { value: 2 });
          return series;
        });
        for (const [, label] of legendFormat.matchAll(/\{\{(\w+)\}\}/g)) expect(metric, title).toHaveProperty(label);
      }
    }
  });

  test("the top of the dashboard names the leader, the ready nodes and the tenant's alert", async () => {
    await until("the leader's name", async () => (await shownBy("Leader"))[(await cluster.leader()).id]);
    await until("three ready nodes", async () => Object.values(await shownBy("Nodes")).join() === "2,2,2");
    expect(await shownBy("Alerts")).toMatchObject({ "ConcordanceTenantNearQuota: pending": 1 });
  });

  test("every rule evaluates without an error", async () => {
    await until("every rule to be healthy", async () => {
      const loaded = (await api("rules")).groups.flatMap((group) => group.rules);
      return loaded.filter(({ health }) => health === "ok").length === rules.length;
    });
  });

  test("with every node down, the alerts and the dashboard say so", async () => {
    await Promise.all(cluster.nodes.map((node) => node.kill()));
    await untilData("sum(up) == 0");
    await untilData('ALERTS{alertname="ConcordanceNoLeader"}');
    await untilData('count(ALERTS{alertname="ConcordanceNodeOut"}) == 3');
    expect(await shownBy("Leader")).toEqual({ None: 0 });
    expect(Object.values(await shownBy("Nodes"))).toEqual([0, 0, 0]);
  });
});
