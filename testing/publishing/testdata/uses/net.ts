import assert from "node:assert/strict";
import { connectWebSocket, DelimiterDecoderStream, listenWebSocket } from "@gantry/net";

const { ca, server, client } = JSON.parse(Deno.args[1]).certificates;

async function greet(tls) {
  await using listener = await listenWebSocket({ port: 0, tls: tls && server }, (peer) => peer.send("hello"));
  await using socket = await connectWebSocket(`${tls ? "wss" : "ws"}://127.0.0.1:${listener.address.port}`, {
    tls,
  });
  assert.equal(await socket.receive(), "hello");
}

await {
  async "framing"() {
    const frames = new Blob(["a\nb\n"]).stream().pipeThrough(new DelimiterDecoderStream());
    assert.equal((await Array.fromAsync(frames)).length, 2);
  },
  async "servers and clients, with TLS or without"() {
    for (const tls of [undefined, { ca }, { ca, ...client }]) await greet(tls);
  },
  "a TLS client that has a `cert` and no `ca`": () => greet(client),
}[Deno.args[0]]();
