/** Drives etcd through its native v3 gRPC API. */
import type { Consistency, WatchingClient } from "./client.ts";
import { GrpcConnection } from "./grpc.ts";
import { bytesField, findBytes, trueField } from "./protobuf.ts";

// Field numbers of etcd's rpc.proto and kv.proto.
const KEY = 1;
const PUT_VALUE = 2;
const RANGE_SERIALIZABLE = 7;
const WATCH_CREATE = 1;
const RESPONSE_HEADER = [1];
const RANGE_FIRST_VALUE = [2, 5];
const WATCH_FIRST_VALUE = [11, 2, 5];

export class EtcdClient implements WatchingClient {
  readonly #connection: GrpcConnection;

  constructor(connection: GrpcConnection) {
    this.#connection = connection;
  }

  static async open(port: number): Promise<EtcdClient> {
    return new EtcdClient(await GrpcConnection.open(port));
  }

  async put(key: string, value: string): Promise<void> {
    const request = Buffer.concat([bytesField(KEY, key), bytesField(PUT_VALUE, value)]);
    const reply = await this.#connection.call("/etcdserverpb.KV/Put", request);
    if (!findBytes(reply, RESPONSE_HEADER)) throw new Error(`etcd did not confirm the write of ${key}`);
  }

  async get(key: string, consistency: Consistency, expected: string): Promise<void> {
    const named = bytesField(KEY, key);
    const request = consistency === "local" ? Buffer.concat([named, trueField(RANGE_SERIALIZABLE)]) : named;
    const reply = await this.#connection.call("/etcdserverpb.KV/Range", request);
    if (findBytes(reply, RANGE_FIRST_VALUE)?.toString() !== expected) throw new Error(`Wrong value for ${key}`);
  }

  watch(key: string, onValue: (value: string) => void): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#connection.stream("/etcdserverpb.Watch/Watch", bytesField(WATCH_CREATE, bytesField(KEY, key)), {
        message: (message) => {
          const value = findBytes(message, WATCH_FIRST_VALUE);
          if (value) onValue(value.toString());
          else resolve();
        },
        ended: (reason) => reject(reason ?? new Error("etcd refused the watch")),
      });
    });
  }

  [Symbol.dispose](): void {
    this.#connection.close();
  }
}
