/** The settings of one benchmark run. */

export interface NodeTuning {
  /** For `bun` itself, such as --cpu-prof. In all three, `{node}` stands for the node's id. */
  runtimeFlags: string[];
  nodeFlags: string[];
  env: Record<string, string>;
}

export interface BenchOptions {
  rounds: number;
  roundMs: number;
  /** Sockets that share the requests in flight, over JSON-RPC and gRPC. */
  connections: number;
  kills: number;
  overloadMs: number;
  /** Multiplies the numbers of keys and watchers, for a quick trial. */
  size: number;
  tuning: NodeTuning;
  progress(line: string): void;
}

export function sized(count: number, { size }: BenchOptions): number {
  return Math.ceil(count * size);
}
