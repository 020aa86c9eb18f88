/** Draws lines over time, with their axes and a legend. */
import type { Span, TimeMark } from "./axes.ts";
import { type Child, h, svg } from "./dom.ts";

const [WIDTH, HEIGHT] = [600, 100];
/** Each has a colour, and a pattern of dashes for those who cannot tell colours apart. */
export const LINE_STYLES = 6;

export interface Line {
  name: string;
  /** Oldest first. Null is a moment with nothing to measure. */
  points: { time: number; value: number | null }[];
  /** Points further apart than this are not joined. */
  gapMs: number;
  /** What the legend shows beside the name. */
  figure: string;
}

interface Plot {
  /** What a screen reader says in place of the drawing. */
  summary: string;
  lines: Line[];
  span: Span;
  times: TimeMark[];
  /** Evenly spaced, from the bottom of the plot to its top. */
  values: number[];
  format(value: number): string;
}

export function plot({ summary, lines, span, times, values, format }: Plot): Child {
  const [bottom = 0, top = 1] = [values[0], values.at(-1)];
  const across = (time: number): number => (time - span.from) / (span.to - span.from);
  // The difference of two large values could overflow.
  const scale = Math.max(Math.abs(top), Math.abs(bottom));
  const y = (value: number): string =>
    ((HEIGHT * (top / scale - value / scale)) / (top / scale - bottom / scale)).toFixed(1);
  const x = (time: number): string => (WIDTH * across(time)).toFixed(1);
  const inner = times.filter(({ time }) => time > span.from && time < span.to);
  const grid = [
    ...values.map((value) => `M0 ${y(value)}H${WIDTH}`),
    ...inner.map(({ time }) => `M${x(time)} 0V${HEIGHT}`),
  ];
  const drawing = svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": summary },
    svg("path", { class: "grid", d: grid.join("") }),
    lines.map((line, at) => strokes(line, styleOf(at), span, (time, value) => `${x(time)} ${y(value)}`)),
  );
  const valueLabels = values.toReversed().map((value) => h("span", {}, format(value)));
  const timeLabels = times.map(({ time, label }) => {
    const share = across(time);
    const anchor = share < 0.01 ? "start" : share > 0.99 ? "end" : "middle";
    return svg("text", { x: `${(100 * share).toFixed(2)}%`, y: "75%", "text-anchor": anchor }, label);
  });
  const axes = [
    h("div", { class: "values", "aria-hidden": "true" }, valueLabels),
    drawing,
    svg("svg", { class: times.length > 4 ? "times many" : "times", "aria-hidden": "true" }, timeLabels),
  ];
  return [h("div", { class: "plot" }, axes), h("ul", { class: "legend" }, lines.map(legendEntry))];
}

function styleOf(at: number): string {
  return `line-${at % LINE_STYLES}`;
}

function legendEntry({ name, figure }: Line, at: number): Node {
  const stroke = svg("path", { class: styleOf(at), d: "M1 2H19" });
  const sample = svg("svg", { viewBox: "0 0 20 4", "aria-hidden": "true" }, stroke);
  return h("li", { "data-key": name }, sample, `${name} `, h("strong", {}, figure));
}

/** A point without a neighbour is drawn as a dot, which is a thick line of no length. */
function strokes(line: Line, style: string, span: Span, place: (time: number, value: number) => string): Child {
  const shown = line.points.filter(({ time }) => time >= span.from && time <= span.to);
  const joinsNext = (at: number): boolean => {
    const [point, next] = [shown[at], shown[at + 1]];
    return !!point && !!next && point.value !== null && next.value !== null && next.time - point.time <= line.gapMs;
  };
  let [path, dots] = ["", ""];
  for (const [at, { time, value }] of shown.entries()) {
    if (value === null) continue;
    if (joinsNext(at - 1)) path += `L${place(time, value)}`;
    else if (joinsNext(at)) path += `M${place(time, value)}`;
    else dots += `M${place(time, value)}h0`;
  }
  return svg("g", { class: style }, svg("path", { d: path }), svg("path", { class: "dots", d: dots }));
}
