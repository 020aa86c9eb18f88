/** Holds connections to a local port that never send anything. */
import { connect, type Socket } from "node:net";

/** Resolves once each has been accepted or refused. */
export async function openIdleConnections(port: number, count: number): Promise<Disposable> {
  const sockets: Socket[] = [];
  for (let opened = 0; opened < count; opened++) {
    const socket = connect(port, "127.0.0.1");
    sockets.push(socket);
    await new Promise((resolve) => socket.on("connect", resolve).on("error", resolve));
  }
  return {
    [Symbol.dispose]() {
      for (const socket of sockets) socket.destroy();
    },
  };
}
