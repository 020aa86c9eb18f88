/** The node's Prometheus metrics. No label holds anything that a client chose. */
import { statSync } from "node:fs";
import type { Sessions } from "../api/rpc/sessions.ts";
import type { DataDir } from "../storage/data-dir.ts";
import { RELEASE } from "../versions.ts";
import { expose, type Metric, type Sample } from "./exposition.ts";
import type { Host, Replica } from "./parts.ts";

const PREFIX = "concordance_";

export class Metrics {
  readonly #metrics: Metric[] = [];

  constructor(
    { listener, droppedLogLines, repairs, traffic }: Host,
    replica: Replica,
    dir: DataDir,
    sessions: () => Pick<Sessions, "size" | "unsentBytes">,
  ) {
    const { node, features, watches, announcer, dateKeeper } = replica;
    const { history } = node.fsm;
    const { log } = node.raft;
    const sizeOf = (path: string): number =>
      [path, `${path}-wal`].reduce((sum, file) => sum + (statSync(file, { throwIfNoEntry: false })?.size ?? 0), 0);
    this.#add("counter", "requests_total", "Calls answered, by operation and error code.", () =>
      [...traffic.calls].flatMap(([operation, { answers }]) =>
        Array.from(answers, ([code, count]): Sample => [{ operation, code }, count]),
      ),
    );
    this.#add("histogram", "request_duration_seconds", "Time to answer a call.", () =>
      [...traffic.calls].flatMap(([operation, { durations }]) =>
        durations.count > 0 ? durations.samples({ operation }) : [],
      ),
    );
    this.#add("histogram", "flush_duration_seconds", "Time to write and flush the log.", () =>
      traffic.flushes.samples(),
    );
    this.#add("histogram", "event_loop_delay_seconds", "How late a timer ran.", () => traffic.delays.samples());
    this.#add("gauge", "info", "The release and the node's id.", () => [
      [{ version: RELEASE, node: node.identity.nodeId }, 1],
    ]);
    this.#add("gauge", "role", "1 for the role that this node has.", () =>
      ["leader", "follower", "candidate"].map((role) => [{ role }, Number(role === node.raft.role.name)]),
    );
    this.#add("gauge", "is_leader", "1 on the leader.", () => Number(node.raft.leading !== undefined));
    this.#add("gauge", "has_leader", "1 while this node knows a leader.", () => Number(node.raft.leader !== undefined));
    this.#add("gauge", "ready", "1 while /ready answers 200.", () => Number(replica.status().ready));
    this.#add("gauge", "diverged", "1 while this node's state is being rebuilt because it differed or was lost.", () =>
      Number(node.identity.diverged),
    );
    this.#add("gauge", "term", "The current term.", () => node.raft.term);
    this.#add("gauge", "commit_index", "The last log entry known to be committed.", () => log.commitIndex);
    this.#add("gauge", "applied_index", "The last log entry applied here.", () => node.appliedIndex);
    this.#add("gauge", "log_entries", "Entries that the log holds.", () => log.lastIndex - log.base.index);
    this.#add(
      "gauge",
      "member_lag_entries",
      "On the leader: committed entries that a member has not acknowledged.",
      () =>
        replica.status().members.flatMap(({ nodeId, lag }) => (lag === undefined ? [] : [[{ member: nodeId }, lag]])),
    );
    this.#add("gauge", "seq", "The latest change.", () => history.seq);
    this.#add("gauge", "history_changes", "Changes kept for resuming watches.", () => history.seq - history.floor);
    this.#add("gauge", "keys", "Stored keys.", () => features.offers.usage().keys);
    this.#add("gauge", "stored_bytes", "The size of the stored keys and values.", () => features.offers.usage().bytes);
    for (const { name, help, label = "", measure } of features.gauges) {
      this.#add("gauge", name, help, () => {
        const measured = measure();
        if (typeof measured === "number") return measured;
        return Object.entries(measured).map(([value, amount]): Sample => [{ [label]: value }, amount]);
      });
    }
    this.#add("gauge", "tenants_near_quota", "Tenants that use 90% or more of a quota on what they store.", () =>
      Object.entries(features.offers.nearQuota()).map(([quota, tenants]) => [{ quota }, tenants]),
    );
    this.#add("gauge", "file_bytes", "The size of the files in the data directory.", () => [
      [{ file: "log" }, sizeOf(dir.log)],
      [{ file: "state" }, sizeOf(dir.state)],
      [{ file: "snapshot" }, node.ports.disk.snapshots.latest()?.size ?? 0],
    ]);
    this.#add("gauge", "pending_writes", "Writes that wait for their answer.", () => node.pendingWrites);
    this.#add("gauge", "watch_subscriptions", "Open subscriptions.", () => watches.size);
    this.#add("gauge", "sockets", "Open sockets on /stream.", () => sessions().size);
    this.#add(
      "gauge",
      "resp_connections",
      "Open connections to the Redis port.",
      () => listener.resp?.connections ?? 0,
    );
    this.#add(
      "gauge",
      "unsent_bytes",
      "Replies and notifications that wait for slow readers.",
      () => sessions().unsentBytes,
    );
    this.#add("gauge", "resident_memory_bytes", "The process's resident memory.", () => process.memoryUsage.rss());
    this.#add(
      "counter",
      "elections_total",
      "Terms in which this node has seen a leader since it started.",
      () => announcer.elections,
    );
    this.#add(
      "counter",
      "date_corrections_total",
      "Corrections of the cluster's date made as leader.",
      () => dateKeeper.corrections,
    );
    this.#add(
      "counter",
      "divergences_total",
      "Times that this node's state differed or was lost.",
      () => announcer.divergences,
    );
    this.#add("counter", "repairs_total", "Times that this process has met damage and rebuilt its node.", repairs);
    this.#add("counter", "log_lines_dropped_total", "Log lines that could not be written.", droppedLogLines);
    this.#add(
      "counter",
      "descriptor_shortages_total",
      "Times that connections reached the limit on open files.",
      () => listener.shortages,
    );
  }

  text(): string {
    return expose(this.#metrics);
  }

  #add(type: Metric["type"], name: string, help: string, measure: Metric["measure"]): void {
    this.#metrics.push({ name: PREFIX + name, type, help, measure });
  }
}
