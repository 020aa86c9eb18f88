/** Lists the streams, and shows one with its settings, its counts and its tail. */
import { count } from "../../plural.ts";
import { type Chosen, type Collection, collectionPage } from "./collection-page.ts";
import { ACTOR, type PageContext } from "./context.ts";
import { openDialog } from "./dialog.ts";
import { type Child, h } from "./dom.ts";
import { formatBytes, formatNumber, spellDuration } from "./format.ts";
import { field, input } from "./forms.ts";
import { payloadFields } from "./payloads.ts";
import { StreamTail } from "./stream-tail.ts";
import type { Result, StreamInfo } from "./types.ts";
import { badge, button, code, muted } from "./widgets.ts";

const STREAMS: Collection<StreamInfo> = {
  noun: "stream",
  plural: "streams",
  title: "Streams",
  summary: "Records in order, which any number of readers can follow.",
  firstWrite: { words: "record", route: "append" },
  settings: [
    { name: "maxAgeMs", caption: "Keep for", type: "duration", unset: "For ever", hint: "Such as 12h or 7d." },
    { name: "maxRecords", caption: "Most records", type: "count", unset: "No limit", hint: "The oldest are dropped." },
    { name: "maxBytes", caption: "Most bytes", type: "count", unset: "No limit" },
    {
      name: "namespace",
      within: "capture",
      caption: "Capture changes in",
      type: "text",
      unset: "Nothing",
      hint: "A namespace, or tenant:acme for all.",
    },
    { name: "prefix", within: "capture", caption: "Only keys that start with", type: "text" },
    { name: "snapshot", within: "capture", caption: "Begin with existing keys", type: "flag" },
  ],
  columns: {
    Records: ({ records }) => formatNumber(records),
    Size: ({ bytes }) => formatBytes(bytes),
    "Last offset": ({ lastOffset }) => lastOffset,
    Keeps: retention,
    Captures: ({ capture }) => capture && code(capture.namespace),
  },
  facts: (stream) => ({
    Records: formatNumber(stream.records),
    Size: formatBytes(stream.bytes),
    Offsets: stream.records > 0 && `${stream.firstOffset} to ${stream.lastOffset}`,
    Keeps: retention(stream),
    Captures: stream.capture && [code(stream.capture.namespace), stream.snapshotting && badge("copying keys", "warn")],
    "Key prefix": stream.capture?.prefix && code(stream.capture.prefix),
  }),
  actions: (chosen, stream) => [
    button("Append record", () => askToAppend(chosen), { style: "primary" }),
    button("Trim", () => askToTrim(chosen, stream), { disabled: stream.records === 0 }),
  ],
  holdings: ({ records }) => count(records, "record"),
  contents: (chosen) => new StreamTail(chosen),
};

export function streamsPage(context: PageContext): HTMLElement {
  return collectionPage(context, STREAMS);
}

function retention({ maxAgeMs, maxRecords, maxBytes }: StreamInfo): Child {
  const bounds = [
    maxAgeMs && spellDuration(maxAgeMs),
    maxRecords && count(maxRecords, "record"),
    maxBytes && formatBytes(maxBytes),
  ].filter(Boolean);
  return bounds.length > 0 ? `up to ${bounds.join(", ")}` : muted("everything");
}

function askToAppend({ api, announce, name, path }: Chosen): void {
  const { fields, read } = payloadFields("Optional.");
  const run = async (): Promise<void> => {
    const body = { records: [read()], actor: ACTOR };
    const { last } = await api.write<Result<"stream/append">>("POST", `${path}/append`, body);
    announce(`Appended record ${last}.`);
  };
  openDialog({ title: `Append to ${name}`, content: fields, confirm: { caption: "Append", run } });
}

function askToTrim({ api, announce, name, path }: Chosen, { firstOffset, lastOffset }: StreamInfo): void {
  const offset = input({ type: "number", required: true, min: firstOffset });
  const run = async (): Promise<void> => {
    const through = Number(offset.value);
    const left = await api.write<StreamInfo>("POST", `${path}/trim`, { through });
    const isHeld = left.records > 0 && left.firstOffset <= Math.min(through, lastOffset);
    const held = isHeld ? ` A queue has yet to finish those from ${left.firstOffset} on.` : "";
    announce(`Trimmed to ${count(left.records, "record")}.${held}`);
  };
  const content = [
    h("p", {}, "The records up to this one are dropped for good, apart from those that a queue has yet to finish."),
    field("Through offset", offset, `It holds ${firstOffset} to ${lastOffset}.`),
  ];
  openDialog({ title: `Trim ${name}`, content, confirm: { caption: "Trim stream", danger: true, run } });
}
