/** Drives one series on a state machine with no server. */
import { Query } from "../../../src/features/series/query.ts";
import { Machine, NAMESPACE } from "../../fsm/machine.ts";

export const NAMED = { namespace: NAMESPACE, name: "cpu" };

/** A point is `[time, value, host]`, and its time may be null. */
export function recordArgs(points, named = NAMED) {
  const hosts = [...new Set(points.map(([, , host]) => host))];
  return {
    ...named,
    actor: "test",
    tagSets: hosts.map((host) => JSON.stringify({ host })).join("\n"),
    sets: points.map(([, , host]) => hosts.indexOf(host)),
    times: points.map(([time]) => time),
    values: points.map(([, value]) => value),
  };
}

export const many = (length, pointAt) => Array.from({ length }, (_, at) => pointAt(at));

export function finish(steps) {
  for (;;) {
    const { done, value } = steps.next();
    if (done) return JSON.parse(value.text).series;
  }
}

export class SeriesMachine extends Machine {
  get date() {
    return this.state.calendar.dateAt(this.time);
  }

  get row() {
    return this.state.series.catalog.find(NAMED);
  }

  get usage() {
    return this.state.tenants.get("a").usage;
  }

  put(settings) {
    return this.run("series/put", { ...NAMED, actor: "test", maxAgeMs: null, maxTagSets: 10_000, ...settings });
  }

  record(points) {
    return this.run("series/record", recordArgs(points));
  }

  steps(question) {
    return new Query(this.state.series.points, this.row, { tags: [], ...question }, this.date).answer();
  }

  query(question) {
    return finish(this.steps(question));
  }

  /** Of tag sets and chunks. */
  storedRows() {
    const countOf = (table) => this.store.get(`SELECT count(*) AS n FROM ${table}`).n;
    return countOf("series_tag_sets") + countOf("series_chunks");
  }
}
