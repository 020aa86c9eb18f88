/** The settings of one benchmark run. */

export interface NodeTuning {
  /** For `bun` itself, such as --cpu-prof. In all three, `{node}` stands for the node's id. */
  runtimeFlags: string[];
  nodeFlags: string[];
  env: Record<string, string>;
  /** The entry point of another checkout, to run in place of this one's. */
  main?: string;
}

export interface BenchOptions {
  rounds: number;
  roundMs: number;
  /** Sockets that share the requests in flight, over JSON-RPC and gRPC. */
  connections: number;
  kills: number;
  overloadMs: number;
  /** Multiplies the numbers of keys, watchers, records, messages and points, for a quick trial. */
  size: number;
  tuning: NodeTuning;
  /** The program to run as JetStream. Without it, JetStream is left out. */
  natsServer?: string;
  /** A commit or a directory, whose Concordance takes etcd's place in the side-by-side table. */
  beside?: string;
  progress(line: string): void;
}

export function sized(count: number, { size }: BenchOptions): number {
  return Math.ceil(count * size);
}
