/** Plots a measure over the last minutes, with a line for each member. */
import { h, svg } from "./dom.ts";
import { formatDuration } from "./format.ts";
import { card } from "./widgets.ts";

const [WIDTH, HEIGHT] = [600, 100];
/** Each has a colour, and a pattern of dashes for those who cannot tell colours apart. */
const LINE_STYLES = 6;

export interface Line {
  name: string;
  /** Oldest first. Null is a moment with nothing to measure. */
  points: { ageMs: number; value: number | null }[];
}

export interface Timescale {
  spanMs: number;
  /** Readings further apart than this are not joined, and one older than this is not the present. */
  gapMs: number;
}

export function plot(title: string, lines: Line[], scale: Timescale, format: (value: number) => string): HTMLElement {
  const peak = Math.max(0, ...lines.flatMap(({ points }) => points.map(({ value }) => value ?? 0)));
  const top = roundUp(peak);
  const styleOf = (at: number): string => `line-${at % LINE_STYLES}`;
  const summary = `${title} in the last ${formatDuration(scale.spanMs)}: at most ${format(peak)}`;
  const drawing = svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": summary },
    svg("path", { class: "grid", d: [0, HEIGHT / 2, HEIGHT].map((y) => `M0 ${y}H${WIDTH}`).join("") }),
    lines.map((line, at) => svg("path", { class: styleOf(at), d: pathThrough(line, scale, top) })),
  );
  const legend = lines.map(({ name, points }, at) => {
    const last = points.at(-1);
    const now = last && last.value !== null && last.ageMs <= scale.gapMs ? format(last.value) : "–";
    const sample = svg(
      "svg",
      { viewBox: "0 0 20 4", "aria-hidden": "true" },
      svg("path", { class: styleOf(at), d: "M1 2H19" }),
    );
    return h("li", { "data-key": name }, sample, `${name} `, h("strong", {}, now));
  });
  const labels = (name: string, ...texts: string[]): Node =>
    h(
      "div",
      { class: name, "aria-hidden": "true" },
      texts.map((text) => h("span", {}, text)),
    );
  const axes = [
    labels("values", format(top), format(top / 2), "0"),
    drawing,
    labels("times", `${formatDuration(scale.spanMs)} ago`, "now"),
  ];
  return card(title, h("div", { class: "plot" }, axes), h("ul", { class: "legend" }, legend));
}

/** A reading without a neighbour is a line of no length, which shows as a dot. */
function pathThrough({ points }: Line, { spanMs, gapMs }: Timescale, top: number): string {
  const shown = points.filter(({ ageMs }) => ageMs <= spanMs);
  const steps = shown.map(({ ageMs, value }, at) => {
    if (value === null) return "";
    const before = shown[at - 1];
    const place = `${(WIDTH * (1 - ageMs / spanMs)).toFixed(1)} ${(HEIGHT * (1 - value / top)).toFixed(1)}`;
    return before && before.value !== null && before.ageMs - ageMs <= gapMs ? `L${place}` : `M${place}h0`;
  });
  return steps.join("");
}

/** To a number whose half is round too. */
function roundUp(peak: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, peak)));
  return power * ([2, 4, 6].find((factor) => factor * power >= peak) ?? 10);
}
