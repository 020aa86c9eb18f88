/** The node's Prometheus metrics. No label holds anything that a client chose. */
import { statSync } from "node:fs";
import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { Sessions } from "../api/rpc/sessions.ts";
import type { DataDir } from "../storage/data-dir.ts";
import { RELEASE } from "../versions.ts";
import type { Host, Replica } from "./parts.ts";

const PREFIX = "concordance_";
const SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5];

type Samples = number | [labels: Record<string, string>, value: number][];

export class Metrics {
  readonly #registry = new Registry();
  readonly #requests = this.#counter("requests_total", "Calls answered, by operation and error code.", [
    "operation",
    "code",
  ]);
  readonly #durations = this.#histogram("request_duration_seconds", "Time to answer a call.", ["operation"]);
  readonly #flushes = this.#histogram("flush_duration_seconds", "Time to write and flush the log.");
  readonly #delays = this.#histogram("event_loop_delay_seconds", "How late a timer ran.");

  constructor(
    { listener, droppedLogLines, repairs }: Host,
    replica: Replica,
    dir: DataDir,
    sessions: () => Pick<Sessions, "size" | "unsentBytes">,
  ) {
    const { node, features, watches, announcer, dateKeeper } = replica;
    const { history } = node.fsm;
    const { log } = node.raft;
    const sizeOf = (path: string): number =>
      [path, `${path}-wal`].reduce((sum, file) => sum + (statSync(file, { throwIfNoEntry: false })?.size ?? 0), 0);
    this.#gauge(
      "info",
      "The release and the node's id.",
      () => [[{ version: RELEASE, node: node.identity.nodeId }, 1]],
      ["version", "node"],
    );
    this.#gauge(
      "role",
      "1 for the role that this node has.",
      () => ["leader", "follower", "candidate"].map((role) => [{ role }, Number(role === node.raft.role.name)]),
      ["role"],
    );
    this.#gauge("is_leader", "1 on the leader.", () => Number(node.raft.leading !== undefined));
    this.#gauge("has_leader", "1 while this node knows a leader.", () => Number(node.raft.leader !== undefined));
    this.#gauge("ready", "1 while /ready answers 200.", () => Number(replica.status().ready));
    this.#gauge("diverged", "1 while this node's state is being rebuilt because it differed or was lost.", () =>
      Number(node.identity.diverged),
    );
    this.#gauge("term", "The current term.", () => node.raft.term);
    this.#gauge("commit_index", "The last log entry known to be committed.", () => log.commitIndex);
    this.#gauge("applied_index", "The last log entry applied here.", () => node.appliedIndex);
    this.#gauge("log_entries", "Entries that the log holds.", () => log.lastIndex - log.base.index);
    this.#gauge(
      "member_lag_entries",
      "On the leader: committed entries that a member has not acknowledged.",
      () =>
        replica.status().members.flatMap(({ nodeId, lag }) => (lag === undefined ? [] : [[{ member: nodeId }, lag]])),
      ["member"],
    );
    this.#gauge("seq", "The latest change.", () => history.seq);
    this.#gauge("history_changes", "Changes kept for resuming watches.", () => history.seq - history.floor);
    this.#gauge("keys", "Stored keys.", () => features.offers.usage().keys);
    this.#gauge("stored_bytes", "The size of the stored keys and values.", () => features.offers.usage().bytes);
    this.#gauge(
      "file_bytes",
      "The size of the files in the data directory.",
      () => [
        [{ file: "log" }, sizeOf(dir.log)],
        [{ file: "state" }, sizeOf(dir.state)],
        [{ file: "snapshot" }, node.ports.disk.snapshots.latest()?.size ?? 0],
      ],
      ["file"],
    );
    this.#gauge("pending_writes", "Writes that wait for their answer.", () => node.pendingWrites);
    this.#gauge("watch_subscriptions", "Open subscriptions.", () => watches.size);
    this.#gauge("sockets", "Open sockets on /stream.", () => sessions().size);
    this.#gauge("unsent_bytes", "Replies and notifications that wait for slow readers.", () => sessions().unsentBytes);
    this.#gauge("resident_memory_bytes", "The process's resident memory.", () => process.memoryUsage.rss());
    this.#counter(
      "elections_total",
      "Terms in which this node has seen a leader since it started.",
      [],
      () => announcer.elections,
    );
    this.#counter(
      "date_corrections_total",
      "Corrections of the cluster's date made as leader.",
      [],
      () => dateKeeper.corrections,
    );
    this.#counter("repairs_total", "Times that this process has met damage and rebuilt its node.", [], repairs);
    this.#counter("log_lines_dropped_total", "Log lines that could not be written.", [], droppedLogLines);
    this.#counter(
      "descriptor_shortages_total",
      "Times that connections reached the limit on open files.",
      [],
      () => listener.shortages,
    );
  }

  readonly observeRequest = (operation: string, code: string, durationMs: number): void => {
    this.#requests.inc({ operation, code });
    this.#durations.observe({ operation }, durationMs / 1000);
  };

  readonly observeFlush = (durationMs: number): void => this.#flushes.observe(durationMs / 1000);

  readonly observeDelay = (delayMs: number): void => this.#delays.observe(Math.max(0, delayMs) / 1000);

  text(): Promise<string> {
    return this.#registry.metrics();
  }

  #counter(name: string, help: string, labelNames: string[], total?: () => number): Counter {
    const collect = (): void => {
      if (!total) return;
      counter.reset();
      counter.inc(total());
    };
    const counter = new Counter({ name: PREFIX + name, help, labelNames, registers: [this.#registry], collect });
    return counter;
  }

  #histogram(name: string, help: string, labelNames: string[] = []): Histogram {
    return new Histogram({ name: PREFIX + name, help, labelNames, buckets: SECONDS, registers: [this.#registry] });
  }

  #gauge(name: string, help: string, measure: () => Samples, labelNames: string[] = []): void {
    const collect = (): void => {
      const samples = measure();
      gauge.reset();
      if (typeof samples === "number") gauge.set(samples);
      else for (const [labels, value] of samples) gauge.set(labels, value);
    };
    const gauge = new Gauge({ name: PREFIX + name, help, labelNames, registers: [this.#registry], collect });
  }
}
