/** Chooses moves. It only calculates: the plans yield after each step, so that their caller can take turns with other work. */

export interface TenantLoad {
  tenant: string;
  bytes: number;
  writesPerSecond: number;
}

export interface ShardLoad {
  name: string;
  /** Whether it takes tenants. One that does not gives up all of its own. */
  isOpen: boolean;
  tenants: TenantLoad[];
  /** What it holds or is about to that cannot be moved now. */
  fixed: Omit<TenantLoad, "tenant">;
}

export interface PlannedMove extends TenantLoad {
  from: string;
  to: string;
}

/** Shards within this share of the mean are even. */
const TOLERANCE = 0.1;
/** Fewer writes a second than this, on an average shard, are no load. */
const LEAST_LOAD = 10;
/** How many tenants of about the right size are compared for one move. */
const COMPARED = 200;

/** Sizes and loads, each as a multiple of the mean shard's. */
type Weight = [size: number, load: number];

interface Bin {
  name: string;
  isOpen: boolean;
  weight: Weight;
  bytes: number;
  /** Lightest first. */
  movable: { load: TenantLoad; weight: Weight }[];
}

const total = ([size, load]: Weight): number => size + load;

function binsOf(shards: ShardLoad[]): { bins: Bin[]; mean: Weight } {
  const sum = (shard: ShardLoad, field: keyof ShardLoad["fixed"]): number =>
    shard.tenants.reduce((all, tenant) => all + tenant[field], shard.fixed[field]);
  const open = shards.filter(({ isOpen }) => isOpen).length;
  const meanOf = (field: keyof ShardLoad["fixed"]): number =>
    shards.reduce((all, shard) => all + sum(shard, field), 0) / open;
  const [bytes, writes] = [meanOf("bytes"), meanOf("writesPerSecond")];
  const weigh = (load: ShardLoad["fixed"]): Weight => [
    bytes > 0 ? load.bytes / bytes : 0,
    writes >= LEAST_LOAD ? load.writesPerSecond / writes : 0,
  ];
  const bins = shards.map((shard) => ({
    ...{ name: shard.name, isOpen: shard.isOpen, bytes: sum(shard, "bytes") },
    weight: weigh({ bytes: sum(shard, "bytes"), writesPerSecond: sum(shard, "writesPerSecond") }),
    movable: shard.tenants
      .map((load) => ({ load, weight: weigh(load) }))
      .sort((a, b) => total(a.weight) - total(b.weight)),
  }));
  return { bins, mean: weigh({ bytes, writesPerSecond: writes }) };
}

/** A tenant moves at most once, so it is not among its new shard's movable ones. */
function shift(from: Bin, to: Bin, at: number): PlannedMove {
  const [{ load, weight }] = from.movable.splice(at, 1) as [Bin["movable"][number]];
  for (const [bin, sign] of [
    [from, -1],
    [to, 1],
  ] as const) {
    bin.weight = [bin.weight[0] + sign * weight[0], bin.weight[1] + sign * weight[1]];
    bin.bytes += sign * load.bytes;
  }
  return { ...load, from: from.name, to: to.name };
}

function lightest(bins: Bin[], weightOf: (bin: Bin) => number): Bin | undefined {
  return bins.reduce<Bin | undefined>(
    (best, bin) => (bin.isOpen && (!best || weightOf(bin) < weightOf(best)) ? bin : best),
    undefined,
  );
}

/** The heaviest tenants go first, each to the shard that then holds least. Tenants that hold nothing are spread too. */
function* empty(bin: Bin, bins: Bin[]): Generator<PlannedMove> {
  const taken = new Map<Bin, number>();
  while (bin.movable.length > 0) {
    const to = lightest(bins, (other) => total(other.weight) + (taken.get(other) ?? 0) * Number.EPSILON * 16);
    if (!to) return;
    taken.set(to, (taken.get(to) ?? 0) + 1);
    yield shift(bin, to, bin.movable.length - 1);
  }
}

/** The moves that empty the shards that are not open. */
export function* drainPlan(shards: ShardLoad[]): Generator<PlannedMove> {
  const { bins } = binsOf(shards);
  for (const bin of bins) if (!bin.isOpen) yield* empty(bin, bins);
}

/**
 * Each move is the one that does most for the shard that is furthest from the mean, so few are needed. Finding the very
 * fewest is a packing problem, which this does not try to solve.
 */
export function* evenPlan(shards: ShardLoad[]): Generator<PlannedMove> {
  const { bins: all, mean } = binsOf(shards);
  for (const bin of all) if (!bin.isOpen) yield* empty(bin, all);
  const bins = all.filter(({ isOpen }) => isOpen);
  const stuck = new Set<string>();
  for (;;) {
    const gaps = bins.flatMap((bin) =>
      ([0, 1] as const).map((axis) => ({ bin, axis, gap: bin.weight[axis] - mean[axis] })),
    );
    const uneven = gaps.filter(({ bin, axis, gap }) => Math.abs(gap) > TOLERANCE && !stuck.has(`${axis} ${bin.name}`));
    const worst = uneven.reduce<(typeof gaps)[number] | undefined>(
      (a, b) => (a && Math.abs(a.gap) >= Math.abs(b.gap) ? a : b),
      undefined,
    );
    if (!worst) return;
    const { bin, axis, gap } = worst;
    const partners = bins
      .filter((other) => other !== bin)
      .sort((a, b) => Math.sign(gap) * (a.weight[axis] - b.weight[axis]));
    const pairs = partners.values().map((other): [Bin, Bin] => (gap > 0 ? [bin, other] : [other, bin]));
    const found = pairs
      .take(8)
      .map(([from, to]) => ({ from, to, at: bestOf(from, to) }))
      .find(({ at }) => at >= 0);
    if (found) yield shift(found.from, found.to, found.at);
    else stuck.add(`${axis} ${bin.name}`);
  }
}

/** The tenant whose move most lowers the sum of the squares of both weights, or -1 if none does by enough to be worth it. */
function bestOf(from: Bin, to: Bin): number {
  const gap: Weight = [from.weight[0] - to.weight[0], from.weight[1] - to.weight[1]];
  const gainOf = ([size, load]: Weight): number => size * (gap[0] - size) + load * (gap[1] - load);
  const ideal = (Math.max(0, gap[0]) + Math.max(0, gap[1])) / 2;
  const near = from.movable.findLastIndex(({ weight }) => total(weight) <= ideal);
  let best = { at: -1, gain: 1e-9 };
  for (let at = Math.max(0, near - COMPARED); at < Math.min(from.movable.length, near + COMPARED); at++) {
    const gain = gainOf(from.movable[at]?.weight as Weight);
    if (gain > best.gain) best = { at, gain };
  }
  return best.at;
}

/** The moves that bring a shard back under a size without taking another past it: each the smallest that is enough, or else the largest that fits. */
export function* reliefPlan(shards: ShardLoad[], name: string, maxBytes: number): Generator<PlannedMove> {
  const { bins } = binsOf(shards);
  const from = bins.find((bin) => bin.name === name) as Bin;
  from.movable.sort((a, b) => a.load.bytes - b.load.bytes);
  while (from.bytes > maxBytes) {
    const to = lightest(
      bins.filter((bin) => bin !== from),
      ({ bytes }) => bytes,
    );
    const fits = from.movable.findLastIndex(
      ({ load }) => load.bytes > 0 && load.bytes <= maxBytes - (to?.bytes ?? maxBytes),
    );
    if (!to || fits < 0) return;
    const enough = from.movable.findIndex(({ load }) => load.bytes >= from.bytes - maxBytes);
    yield shift(from, to, enough >= 0 && enough < fits ? enough : fits);
  }
}
