import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { freePort, needs, startProcess, tempDir } from "#testing";
import { certificates } from "#testing/tls";
import { connect, listen } from "../mod.ts";

/** Answers with whom it takes the client for, and with the first byte that the client sent. */
const whoAmI = (options) =>
  listen({ port: 0, isProxy: () => true, ...options }, async (connection) => {
    const first = new Uint8Array(1);
    await connection.read(first);
    const { hostname, port } = connection.remoteAddress;
    await connection.write(Buffer.from(`${hostname} ${port} ${Buffer.from(first)}`));
  });

async function ask(address, ...pieces) {
  using connection = await connect(address);
  for (const piece of pieces) await connection.write(Buffer.from(piece)).catch(() => {});
  return await new Response(connection.readable).text().catch(() => "");
}

const binary = (digits) => Buffer.from(`0d0a0d0a000d0a515549540a${digits.replaceAll(" ", "")}`, "hex");
const ZEROS = "00".repeat(16);

Deno.test("a PROXY header names the client, and leaves what follows it", async () => {
  await using server = await whoAmI();
  for (
    const [header, expected] of [
      ["PROXY TCP4 192.0.2.7 192.0.2.1 5000 104\r\n", /^192.0.2.7 5000 x$/],
      ["PROXY TCP6 2001:DB8:0:0::7 ::1 5000 104\r\n", /^2001:db8::7 5000 x$/],
      ["PROXY TCP6 ::ffff:192.0.2.7 ::1 5000 104\r\n", /^192.0.2.7 5000 x$/],
      ["PROXY UNKNOWN\r\n", /^127.0.0.1 \d+ x$/],
      [binary("21 11 000c c0000207 c0000201 1388 0068"), /^192.0.2.7 5000 x$/],
      [binary("21 11 0010 c0000207 c0000201 1388 0068 04000100"), /^192.0.2.7 5000 x$/],
      [binary(`21 21 0024 20010db8000000000000000000000007 ${ZEROS} 1388 0068`), /^2001:db8::7 5000 x$/],
      [binary("20 00 0000"), /^127.0.0.1 \d+ x$/],
    ]
  ) {
    const bytes = [...Buffer.from(header), ...Buffer.from("x")];
    assert.match(await ask(server.address, bytes), expected);
    assert.match(await ask(server.address, ...bytes.map((byte) => [byte])), expected);
  }
});

Deno.test("a proxy without a sound header is refused, and nobody else's header counts", async () => {
  const errors = [];
  await using server = await whoAmI({ onError: (error) => errors.push(error.code) });
  const wrong = [
    "GET / HTTP/1.1\r\n\r\n",
    "PROXY TCP4 scanner.test 192.0.2.1 5000 104\r\n",
    "PROXY TCP4 0300.0.2.7 192.0.2.1 5000 104\r\n",
    "PROXY TCP4 192.0.2.7 192.0.2.1 70000 104\r\n",
    `PROXY ${"x".repeat(200)}`,
    binary("31 11 0000"),
    binary("21 11 0004 c0000207"),
  ];
  for (const header of wrong) assert.equal(await ask(server.address, header), "");
  assert.deepEqual(errors, wrong.map(() => "PROTOCOL_ERROR"));

  await using direct = await whoAmI({ isProxy: ({ hostname }) => hostname === "192.0.2.1" });
  using connection = await connect(direct.address);
  await connection.write(Buffer.from("P"));
  assert.equal(await new Response(connection.readable).text(), `127.0.0.1 ${connection.localAddress.port} P`);
});

needs("haproxy", "openssl")("HAProxy passes on a TLS client's address in both versions", async () => {
  const { ca, genuine } = certificates();
  await using server = await whoAmI({ tls: genuine["signed by the authority"] });
  using folder = tempDir();
  const ports = { "send-proxy": freePort(), "send-proxy-v2": freePort() };
  const sections = Object.entries(ports).map(([version, port]) =>
    `listen ${version}\n bind 127.0.0.1:${port}\n server one 127.0.0.1:${server.address.port} ${version}\n`
  );
  const defaults =
    "global\n maxconn 20\ndefaults\n timeout connect 1m\n timeout client 1m\n timeout server 1m\n";
  Deno.writeTextFileSync(`${folder.path}/haproxy.cfg`, defaults + sections.join(""));
  await using haproxy = startProcess(["haproxy", "-d", "-f", `${folder.path}/haproxy.cfg`]);
  await haproxy.waitFor(/as the polling mechanism/);
  for (const port of Object.values(ports)) {
    using connection = await connect({ port, tls: { ca } });
    await connection.write(Buffer.from("x"));
    assert.equal(
      await new Response(connection.readable).text(),
      `127.0.0.1 ${connection.localAddress.port} x`,
    );
  }
});
