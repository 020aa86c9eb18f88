/** An express app that keeps its login sessions in a node, through express-session and connect-redis. */
import { expect, test } from "bun:test";
import { once } from "node:events";
import { RedisStore } from "connect-redis";
import express from "express";
import session from "express-session";
import { createClient } from "redis";
import { until } from "../../../support/local-cluster.ts";
import { nodeForClients } from "./node-for-clients.ts";

const { place } = nodeForClients();

async function startApp(url: string) {
  const client = await createClient({ url }).connect();
  const store = new RedisStore({ client });
  const server = express()
    .use(session({ store, secret: "for a test", resave: false, saveUninitialized: false }))
    .post("/login/:user", (request, response) => {
      request.session.user = request.params.user;
      response.send(request.sessionID);
    })
    .get("/me", (request, response) => response.send(request.session.user ?? "nobody"))
    .post("/logout", (request, response, next) =>
      request.session.destroy((error) => (error ? next(error) : response.send("bye"))),
    )
    .listen(0, "127.0.0.1");
  await once(server, "listening");
  const send = (method, path, cookie = "") =>
    fetch(`http://127.0.0.1:${server.address().port}${path}`, { method, headers: { cookie } });
  return {
    client,
    store,
    ask: async (method, path, cookie) => (await send(method, path, cookie)).text(),
    async logIn(user: string) {
      const response = await send("POST", `/login/${user}`);
      return { cookie: response.headers.get("set-cookie").split(";")[0], key: `sess:${await response.text()}` };
    },
    [Symbol.dispose]() {
      server.close();
      server.closeAllConnections();
      client.destroy();
    },
  };
}

test("a login is stored, renewed by each request, seen by another app and over REST, and ended by logout", async () => {
  const at = await place();
  using app = await startApp(at.url);
  using other = await startApp(at.url);
  const { cookie, key } = await app.logIn("ada");
  const stored = await until("the login to be stored", () => at.entry(key));
  expect(JSON.parse(stored.value).user).toBe("ada");
  expect(stored.expiresAt).not.toBeNull();

  await app.client.expire(key, 1000);
  expect(await other.ask("GET", "/me", cookie)).toBe("ada");
  await until("the login to be renewed", async () => (await app.client.ttl(key)) > 86_000);

  expect(await app.ask("POST", "/logout", cookie)).toBe("bye");
  expect(await other.ask("GET", "/me", cookie)).toBe("nobody");
  expect(await at.entry(key)).toBeUndefined();
});

test("the store counts, lists and clears more logins than one SCAN gives, and no other key", async () => {
  const at = await place();
  using app = await startApp(at.url);
  await at.put("settings", "kept");
  const users = Array.from({ length: 130 }, (_, n) => `user${n}`);
  const [{ cookie }] = await Promise.all(users.map(app.logIn));
  expect(await app.store.length()).toBe(users.length);
  expect((await app.store.all()).map(({ user }) => user).sort()).toEqual(users.toSorted());
  await app.store.clear();
  expect(await app.store.length()).toBe(0);
  expect(await app.ask("GET", "/me", cookie)).toBe("nobody");
  expect(await at.value("settings")).toBe("kept");
});
