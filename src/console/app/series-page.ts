/** Lists the time series, and shows one with its settings, its counts and its plot. */
import { count } from "../../plural.ts";
import { type Chosen, type Collection, collectionPage } from "./collection-page.ts";
import { ACTOR, type PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import type { Child } from "./dom.ts";
import { formatBytes, formatNumber, spellDuration } from "./format.ts";
import { field, input } from "./forms.ts";
import { parseLabels } from "./labels.ts";
import { SeriesPlot } from "./series-plot.ts";
import type { SeriesInfo } from "./types.ts";
import { button, muted, time } from "./widgets.ts";

const SERIES: Collection<SeriesInfo> = {
  noun: "series",
  plural: "series",
  title: "Series",
  summary: "Numbers by time and tags.",
  firstWrite: { words: "point", route: "record" },
  settings: [
    { name: "maxAgeMs", caption: "Keep for", type: "duration", unset: "For ever", hint: "Such as 12h or 7d." },
    { name: "maxTagSets", caption: "Most tag sets", type: "count", unset: "10000", hint: "Then a new one is refused." },
  ],
  columns: {
    Points: ({ points }) => formatNumber(points),
    "Tag sets": ({ tagSets }) => formatNumber(tagSets),
    Size: ({ bytes }) => formatBytes(bytes),
    Newest: ({ to }) => to !== null && time(to),
    Keeps: retention,
  },
  facts: (series) => ({
    Points: formatNumber(series.points),
    "Tag sets": `${formatNumber(series.tagSets)} of ${formatNumber(series.maxTagSets)}`,
    Size: formatBytes(series.bytes),
    Oldest: series.from !== null && time(series.from),
    Newest: series.to !== null && time(series.to),
    Keeps: retention(series),
  }),
  actions: (chosen) => button("Record point", () => askToRecord(chosen), { style: "primary" }),
  holdings: ({ points }) => count(points, "point"),
  contents: (chosen) => new SeriesPlot(chosen),
};

export function seriesPage(context: PageContext): HTMLElement {
  return collectionPage(context, SERIES);
}

function retention({ maxAgeMs }: SeriesInfo): Child {
  return maxAgeMs === null ? muted("everything") : `up to ${spellDuration(maxAgeMs)}`;
}

function askToRecord({ api, announce, name, path }: Chosen): void {
  const value = input({ type: "number", step: "any", required: true });
  const tags = input({ placeholder: "region=eu, host=a" });
  const run = async (): Promise<void> => {
    const point = { value: Number(value.value), tags: parseLabels(tags.value, "Tags") };
    await api.write("POST", `${path}/record`, { points: [point], actor: ACTOR });
    announce("Recorded the point.");
  };
  const content = [field("Value", value, "It gets the present time."), field("Tags", tags, "Optional.")];
  openDialog({ title: `Record in ${name}`, content, confirm: { caption: "Record", run } });
}
