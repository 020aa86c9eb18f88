/** The console's icons, as SVG lines on a 16 by 16 grid. */
import { svg } from "./dom.ts";

const circle = (x: number, y: number, radius: number): string =>
  `M${x - radius} ${y}a${radius} ${radius} 0 1 0 ${2 * radius} 0a${radius} ${radius} 0 1 0 ${-2 * radius} 0`;

const PATHS = {
  cluster: `${circle(8, 3.5, 2)}${circle(3.5, 12, 2)}${circle(12.5, 12, 2)}M7 5.3 4.5 10.2M9 5.3l2.5 4.9M5.5 12h5`,
  keys: "M5.5 2.5c-3 0-.5 5.5-3.5 5.5c3 0 .5 5.5 3.5 5.5M10.5 2.5c3 0 .5 5.5 3.5 5.5c-3 0-.5 5.5-3.5 5.5",
  changes: "M1.5 8h3l2-5 3 10 2-5h3",
  leases: `${circle(8, 8, 6)}M8 4.5V8l2.5 1.5`,
  locks: "M3.5 7h9v6.5h-9zM5.5 7V5a2.5 2.5 0 0 1 5 0v2",
  streams: "M2 4c2-2 4 2 6 0s4 2 6 0M2 8c2-2 4 2 6 0s4 2 6 0M2 12c2-2 4 2 6 0s4 2 6 0",
  queues: "M2 9h3.5l1 2h3l1-2H14v4.5H2zM4 6h8M5.5 3h5",
  series: "M2 2v12h12M4.5 10.5l3-4 2.5 2 3.5-5",
  modes: `${circle(5.5, 8, 4)}${circle(10.5, 8, 4)}`,
  folder: "M2 3.5h4l1.5 2H14v7H2z",
  tenants: "M2.5 2.5h4v4h-4zM9.5 2.5h4v4h-4zM2.5 9.5h4v4h-4zM9.5 9.5h4v4h-4z",
  shards: "M2.5 2.5h11v3h-11zM2.5 10.5h4v3h-4zM9.5 10.5h4v3h-4zM4.5 5.5v5M11.5 5.5v5",
  tokens: `${circle(5, 11, 3)}M7.2 8.8 13.5 2.5M11.5 4.5l2 2`,
  kinds: "M8 1.5l5.5 2v4.5c0 3-2.5 5.3-5.5 6.5c-3-1.2-5.5-3.5-5.5-6.5v-4.5zM5.5 8l1.8 1.8 3.2-3.6",
  theme: `${circle(8, 8, 6)}M8 2v12M8 5.5l2.5-2.5M8 9l5-5M8 12.5l5.8-5.8`,
  leave: "M6.5 2.5h-4v11h4M6.5 8h7.5M11 5l3 3-3 3",
} as const;

export type IconName = keyof typeof PATHS;

export function icon(name: IconName): SVGElement {
  return svg("svg", { class: "icon", viewBox: "0 0 16 16", "aria-hidden": "true" }, svg("path", { d: PATHS[name] }));
}
