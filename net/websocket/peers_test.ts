// Both roles against npm's ws and Deno's own WebSocket.
import { needs } from "#testing";
import assert from "node:assert/strict";
import { on, once } from "node:events";
import { createServer } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { WebSocket as Ws, WebSocketServer as WsServer } from "npm:ws@^8.23.4";
import { connectWebSocket } from "../mod.ts";
import { certificates } from "../testdata/certificates.ts";
import { coded, echo, pattern, serveWebSocket } from "../testdata/support.ts";

const MESSAGES = [
  "",
  "héllo 🌍",
  pattern(0),
  pattern(126),
  "é🌍".repeat(30_000),
  pattern(1_000_000),
  "héllo 🌍",
];

function assertSame(actual, expected) {
  assert.equal(typeof actual, typeof expected);
  assert.ok(Buffer.from(actual).equals(Buffer.from(expected)));
}

async function exchange(client) {
  for (const message of MESSAGES) client.send(message);
  for (const message of MESSAGES) assertSame(await client.receive(), message);
  assert.ok(await client.ping() >= 0);
  assert.equal(client.protocol, "chat");
}

const VARIANTS = [
  ["plain", {}, false],
  ["reusing buffers", { reuseBuffers: true }, false],
  ["fragmented", { fragmentSize: 999 }, false],
  ["compressed", { compression: { threshold: 0 }, fragmentSize: 999 }, { threshold: 0 }],
  ["compressed without context", { compression: { contextTakeover: false } }, true],
  ["compressed in small windows", { compression: true }, { serverMaxWindowBits: 9, clientMaxWindowBits: 9 }],
  ["mutual TLS", {}, false],
];

for (const [name, options, perMessageDeflate] of VARIANTS) {
  const secure = name === "mutual TLS";
  const test = secure ? needs("openssl") : Deno.test;
  const identity = (role) => secure ? { ...certificates()[role], ca: certificates().ca } : undefined;

  test(`ws talks to the server: ${name}`, async () => {
    await using server = await serveWebSocket(
      { ...options, protocols: ["chat"], tls: identity("server") },
      echo,
    );
    const client = new Ws(server.url, "chat", { perMessageDeflate, ...identity("client") });
    const received = on(client, "message");
    await once(client, "open");
    for (const message of MESSAGES) client.send(message);
    client.send("in ", { fin: false });
    client.ping();
    client.send("parts");
    await once(client, "pong");
    for (const message of [...MESSAGES, "in parts"]) {
      const [data, isBinary] = (await received.next()).value;
      assertSame(isBinary ? data : `${data}`, message);
    }
    const socket = await server.first;
    assert.equal(client.extensions, perMessageDeflate ? "permessage-deflate" : "");
    assert.equal(socket.connection.tls?.peerCertificate.subject, secure ? "CN=client" : undefined);
    client.close(4000, "bye");
    assert.equal((await once(client, "close"))[0], 4000);
    assert.deepEqual(await socket.closed, { code: 4000, reason: "bye" });
  });

  test(`the client talks to ws: ${name}`, async () => {
    const http = secure ? createSecureServer({ ...identity("server"), requestCert: true }) : createServer();
    using _ = { [Symbol.dispose]: () => http.close() };
    new WsServer({ server: http, perMessageDeflate }).on("connection", (peer) => {
      peer.on(
        "message",
        (data, binary) => `${data}` === "leave" ? peer.close(4001, "bye") : peer.send(data, { binary }),
      );
    });
    await once(http.listen(0, "127.0.0.1"), "listening");
    const url = `${secure ? "wss" : "ws"}://127.0.0.1:${http.address().port}`;
    await using client = await connectWebSocket(url, {
      ...options,
      protocols: ["chat"],
      tls: identity("client"),
    });
    await exchange(client);
    assert.equal(client.extensions.startsWith("permessage-deflate"), Boolean(perMessageDeflate));
    await client.send("leave");
    assert.deepEqual(await client.closed, { code: 4001, reason: "bye" });
  });
}

for (const secure of [false, true]) {
  const test = secure ? needs("openssl") : Deno.test;
  const scheme = secure ? "wss" : "ws";

  test(`Deno's WebSocket talks to the server over ${scheme}`, async () => {
    const tls = secure ? certificates().server : undefined;
    await using server = await serveWebSocket({ protocols: ["chat"], tls, fragmentSize: 50_000 }, echo);
    using http = Deno.createHttpClient({ caCerts: secure ? [certificates().ca] : [] });
    const client = new WebSocket(server.url, { protocols: ["chat"], client: http });
    client.binaryType = "arraybuffer";
    const received = on(client, "message");
    await once(client, "open");
    for (const message of MESSAGES) client.send(message);
    for (const message of MESSAGES) assertSame((await received.next()).value[0].data, message);
    const socket = await server.first;
    await socket.ping();
    client.close(4000, "bye");
    const [{ code, wasClean }] = await once(client, "close");
    assert.deepEqual([code, wasClean, client.protocol], [4000, true, "chat"]);
    assert.deepEqual(await socket.closed, { code: 4000, reason: "bye" });
  });

  test(`the client talks to Deno.upgradeWebSocket over ${scheme}`, async () => {
    const options = { hostname: "127.0.0.1", port: 0, onListen() {}, ...secure && certificates().server };
    await using server = Deno.serve(options, (request) => {
      const { socket, response } = Deno.upgradeWebSocket(request, { protocol: "chat" });
      socket.onmessage = ({ data }) => socket.send(data);
      return response;
    });
    const tls = secure ? { ca: certificates().ca } : undefined;
    const url = `${scheme}://127.0.0.1:${server.addr.port}`;
    await using client = await connectWebSocket(url, { protocols: ["chat"], tls, fragmentSize: 50_000 });
    await exchange(client);
    assert.deepEqual(await client.close(4000, "bye"), { code: 4000, reason: "bye" });
  });
}

needs("openssl")("the wrong scheme fails at once, either way", async () => {
  await using plain = await serveWebSocket();
  await assert.rejects(connectWebSocket(plain.url.replace("ws", "wss")), coded("TLS_FAILED"));
  await using secure = await serveWebSocket({ tls: certificates().server });
  await assert.rejects(connectWebSocket(secure.url.replace("wss", "ws")), coded("HANDSHAKE_FAILED"));
});
