/** Plots a series as its address asks: over a range, by an aggregate, for some tags, and grouped by others. */

import { parseDuration } from "../../duration.ts";
import { count } from "../../plural.ts";
import { href, navigate } from "./address.ts";
import type { Query } from "./api.ts";
import { longestJoin, type Span, timeMarks, valueMarks } from "./axes.ts";
import type { Chosen, Contents } from "./collection-page.ts";
import { type Child, h, render } from "./dom.ts";
import { formatMeasure, formatTime, spellDuration } from "./format.ts";
import { field, form, input, select } from "./forms.ts";
import { commaList, parseLabels, spellLabels } from "./labels.ts";
import { type Line, plot } from "./plot.ts";
import { type Answer, readLines, tagsAt } from "./series-query.ts";
import type { SeriesInfo } from "./types.ts";
import { code, empty, failure, notice, table, time } from "./widgets.ts";

const RANGES = {
  "Last 5 minutes": "5m",
  "Last hour": "1h",
  "Last 6 hours": "6h",
  "Last day": "1d",
  "Last 7 days": "7d",
  "Last 30 days": "30d",
  "All points": "all",
};
const AGGREGATES = {
  Average: "avg",
  Minimum: "min",
  Maximum: "max",
  Sum: "sum",
  Count: "count",
  First: "first",
  Last: "last",
};
const DEFAULTS = { range: "1h", aggregate: "avg", tags: "", groupBy: "" };
/** After a query, the node is left alone for this many times as long as that took. */
const REST_FACTOR = 10;
/** The range moves on, and a point can be replaced, while the counts stand still. */
const IDLE_REFRESH_MS = 10_000;
const SHORTEST_SPAN_MS = 10_000;

type View = typeof DEFAULTS;

export class SeriesPlot implements Contents<SeriesInfo> {
  readonly element: HTMLElement;
  readonly #chosen: Chosen;
  readonly #controls = {
    range: select(RANGES),
    aggregate: select(AGGREGATES),
    tags: input({ type: "search", placeholder: "name=value, …" }),
    groupBy: input({ type: "search", placeholder: "name, …" }),
  };
  readonly #example = h("div", { class: "muted example" });
  readonly #drawing = h("div", { class: "stack" });
  readonly #values = h("div", { tabindex: 0, role: "group", "aria-label": "Values" });
  readonly #details = h("details", { hidden: true }, h("summary", {}, "The values as a table"), this.#values);
  #view = DEFAULTS;
  #series: SeriesInfo | undefined;
  #lines: Line[] = [];
  #lastRead = { counts: "", restsUntil: 0, staleAt: 0 };
  #hasExample = false;

  constructor(chosen: Chosen) {
    this.#chosen = chosen;
    const { range, aggregate, tags, groupBy } = this.#controls;
    const apply = (): void => {
      const view = { range: range.value, aggregate: aggregate.value, tags: tags.value, groupBy: groupBy.value };
      navigate("series", this.#paramsOf(view));
    };
    range.onchange = aggregate.onchange = apply;
    this.#details.ontoggle = () => this.#drawValues();
    const fields = [field("Range", range), field("Aggregate", aggregate), field("Only tags", tags)];
    const choices = form("choices", apply, fields, field("Group by", groupBy), h("button", {}, "Apply"));
    const parts = [h("div", {}, choices, this.#example), this.#drawing, this.#details];
    this.element = h("section", { class: "card stack series", "aria-label": "Plot" }, parts);
  }

  readonly showParams = (params: URLSearchParams): void => {
    const view = { ...DEFAULTS };
    for (const name of Object.keys(DEFAULTS) as (keyof View)[]) {
      const control = this.#controls[name];
      control.value = params.get(name) ?? DEFAULTS[name];
      // A list has no value if the address names a choice that it lacks.
      control.value ||= DEFAULTS[name];
      view[name] = control.value;
    }
    this.#view = view;
    if (this.#series) void this.#refresh(this.#series);
  };

  async update(series: SeriesInfo): Promise<void> {
    this.#series = series;
    const { counts, restsUntil, staleAt } = this.#lastRead;
    const now = performance.now();
    if (now >= restsUntil && (now >= staleAt || counts !== countsOf(series))) await this.#refresh(series);
  }

  #paramsOf(view: View): Query {
    const { namespace, name } = this.#chosen;
    return { namespace, name, ...view };
  }

  async #refresh(series: SeriesInfo): Promise<void> {
    const [view, began] = [this.#view, performance.now()];
    this.#lastRead.restsUntil = Number.POSITIVE_INFINITY;
    const { shown, lines = [] } = await this.#read(series, view).catch((error) => ({
      shown: failure(error),
      lines: [],
    }));
    if (view !== this.#view) return;
    const now = performance.now();
    const restsUntil = now + REST_FACTOR * (now - began);
    this.#lastRead = { counts: countsOf(series), restsUntil, staleAt: now + IDLE_REFRESH_MS };
    this.#lines = lines;
    render(this.#drawing, shown);
    this.#drawValues();
  }

  async #read({ from, to }: SeriesInfo, view: View): Promise<{ shown: Child; lines?: Line[] }> {
    if (from === null || to === null) return { shown: empty("No points yet. They are plotted as they are recorded.") };
    if (!this.#hasExample) {
      // It is only a hint, and with very many tag sets it may be refused as too large.
      const tags = await tagsAt(this.#chosen, to).then(spellLabels, () => "");
      render(this.#example, tags && ["Its newest point has the tags ", code(tags)]);
      this.#hasExample = true;
    }
    const rangeMs = parseDuration(view.range);
    const now = this.#chosen.api.now();
    const span: Span = rangeMs
      ? { from: now - rangeMs, to: now }
      : { from: Math.max(0, Math.min(from, to - SHORTEST_SPAN_MS)), to: to + 1 };
    const [tags, groupBy] = [parseLabels(view.tags, "Only tags"), commaList(view.groupBy)];
    const answer = await readLines(this.#chosen, { ...span, aggregate: view.aggregate, tags, groupBy });
    if (answer.groups.length > 0) return drawn(answer, view);
    const all = h("a", { href: href("series", this.#paramsOf({ ...view, range: "all" })) }, "Show all points");
    const none = view.tags ? "No point in this range has these tags. " : "No points in this range. ";
    return { shown: h("p", { class: "empty" }, none, rangeMs && all) };
  }

  #drawValues(): void {
    this.#details.hidden = this.#lines.length === 0;
    render(this.#values, this.#details.open && valueTable(this.#lines));
  }
}

function countsOf({ points, from, to }: SeriesInfo): string {
  return [points, from, to].join();
}

function drawn({ span, stepMs, groups, groupCount }: Answer, view: View): { shown: Child; lines: Line[] } {
  const [aggregate = ""] = Object.entries(AGGREGATES).find(([, name]) => name === view.aggregate) ?? [];
  const lines = groups.map(({ name, points }) => ({
    name: name || (view.groupBy ? "Without these tags" : aggregate),
    points,
    gapMs: longestJoin(
      points.map(({ time }) => time),
      stepMs,
    ),
    figure: formatMeasure(points.at(-1)?.value ?? 0),
  }));
  const extremes = lines.map(({ name, points, figure }) => {
    const values = points.map(({ value }) => value);
    return { name, figure, low: Math.min(...values), high: Math.max(...values) };
  });
  const title = `${aggregate} per ${spellDuration(stepMs)}, from ${formatTime(span.from)} to ${formatTime(span.to)}`;
  const ranges = extremes.map(
    ({ name, figure, low, high }) => `${name}: ${formatMeasure(low)} to ${formatMeasure(high)}, last ${figure}`,
  );
  const values = valueMarks(Math.min(...extremes.map(({ low }) => low)), Math.max(...extremes.map(({ high }) => high)));
  const summary = [title, ...ranges].join(". ");
  const format = (value: number): string => formatMeasure(value, 15);
  const some = `Of ${count(groupCount, "group")}, these ${lines.length} have the highest ${aggregate.toLowerCase()}.`;
  const shown = [
    h("h2", {}, title),
    h("div", {}, plot({ summary, lines, span, times: timeMarks(span), values, format })),
    groupCount > lines.length && notice("plain", `${some} Pick others with Only tags.`),
  ];
  return { shown, lines };
}

/** Newest first, and with every digit. */
function valueTable(lines: Line[]): Node {
  const times = new Set(lines.flatMap(({ points }) => points.map(({ time }) => time)));
  const columns = lines.map(({ name, points }) => {
    const values = new Map(points.map(({ time, value }) => [time, value]));
    return [name, (at: number) => values.get(at) ?? "–"];
  });
  const newestFirst = [...times].sort((a, b) => b - a);
  return table(newestFirst, (at) => at, { Time: time, ...Object.fromEntries(columns) });
}
