// A scripted TLS server, which gets as far as the client's first record after the handshake.
import { Buffer } from "node:buffer";
import { answer, bytes, hex, readBytes, readRecord } from "./tls_handshake.ts";

// Protocol 10, with the capabilities PROTOCOL_41, SSL and SECURE_CONNECTION.
const GREETING = bytes("\n8.0.0\0\x01\0\0\0saltsalt\0", hex("008a210200000015"), Buffer.alloc(23));
const SEALED_ALERT = 19;

/** Tells whether the client sent anything but an alert after its Finished. */
async function serve(connection, { identity, protocol }) {
  const read = (length) => readBytes(connection, length);
  const write = (data) => ReadableStream.from([data]).pipeTo(connection.writable, { preventClose: true });
  const record = () => readRecord(connection);
  if (protocol === "postgres") await read(8).then(() => write(bytes("S")));
  if (protocol === "mysql") await write(bytes([GREETING.length, 0, 0, 0], GREETING)).then(() => read(36));
  await write(answer(await record(), identity));
  for (let sealed = 0, next; (next = await record()).length > 0;) {
    if (next.length > SEALED_ALERT && ++sealed === 2) return true;
  }
  return false;
}

/** Listens on loopback, shows `identity` to each client, and hangs up once the client has spoken. */
export function tlsListener(identity, protocol) {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const visits = [];
  const accepting = (async () => {
    for await (const connection of listener) {
      const visit = serve(connection, { identity, protocol }).catch((error) => {
        if (error instanceof Deno.errors.ConnectionReset) return false;
        throw error;
      });
      visits.push(visit.finally(() => connection.close()));
    }
  })();
  return {
    port: listener.addr.port,
    /** Once its clients have gone: whether any sent something through TLS. */
    wasSpokenTo: async () => (await Promise.all(visits)).includes(true),
    async [Symbol.asyncDispose]() {
      listener.close();
      await accepting;
    },
  };
}
