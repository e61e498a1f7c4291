// Both ends of a TLS 1.3 handshake (RFC 8446) with X25519, AES-128-GCM and a P-256 key, because real programs
// refuse to show a malformed certificate, or one whose key they lack.
import { Buffer } from "node:buffer";
import * as crypto from "node:crypto";

export const bytes = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const hex = (text) => Buffer.from(text, "hex");
const hash = (data) => crypto.createHash("sha256").update(data).digest();
const hmac = (key, data) => crypto.createHmac("sha256", key).update(data).digest();
const expand = (secret, label, { context = "", length = 32 } = {}) =>
  hmac(secret, bytes([0, length], sized(1, `tls13 ${label}`), sized(1, context), [1])).subarray(0, length);
const message = (type, ...parts) => bytes([type], sized(3, ...parts));

function sized(width, ...parts) {
  const all = bytes(Buffer.alloc(width), ...parts);
  all.writeUIntBE(all.length - width, 0, width);
  return all;
}

export async function readBytes(connection, length) {
  const buffer = Buffer.alloc(length);
  for (let at = 0; at < length;) at += await connection.read(buffer.subarray(at)) ?? NaN;
  return buffer;
}

export const readRecord = async (connection) =>
  await readBytes(connection, (await readBytes(connection, 5)).readUInt16BE(3));

/** Our key share, and what makes the handshake's secret from the other end's hello. */
function keyExchange() {
  const pair = crypto.generateKeyPairSync("x25519");
  const ours = pair.publicKey.export({ type: "spki", format: "der" });
  return [ours.subarray(-32), (hello) => {
    const at = hello.lastIndexOf(hex("001d0020")) + 4;
    const theirs = bytes(ours.subarray(0, -32), hello.subarray(at, at + 32));
    const publicKey = crypto.createPublicKey({ key: theirs, type: "spki", format: "der" });
    const early = hmac(Buffer.alloc(32), Buffer.alloc(32));
    const shared = crypto.diffieHellman({ privateKey: pair.privateKey, publicKey });
    return hmac(expand(early, "derived", { context: hash("") }), shared);
  }];
}

const keyOf = (
  secret,
) => ["aes-128-gcm", expand(secret, "key", { length: 16 }), expand(secret, "iv", { length: 12 })];

/** One sealed record: `flight`, then the certificates, the proof of the key, and Finished. */
function prove({ cert, key }, { side, secret, earlier, flight = [] }) {
  const chain = [...cert.matchAll(/BEGIN CERTIFICATE-----([^-]+)/g)]
    .map(([, text]) => bytes(sized(3, Buffer.from(text, "base64")), [0, 0]));
  flight.push(message(11, [0], sized(3, ...chain)));
  const transcript = () => hash(bytes(...earlier, ...flight));
  const signed = bytes(" ".repeat(64), `TLS 1.3, ${side} CertificateVerify\0`, transcript());
  flight.push(message(15, [4, 3], sized(2, crypto.sign("sha256", signed, key))));
  flight.push(message(20, hmac(expand(secret, "finished"), transcript())));
  const plain = bytes(...flight, [22]);
  const length = sized(2, plain, Buffer.alloc(16)).subarray(0, 2);
  const cipher = crypto.createCipheriv(...keyOf(secret)).setAAD(bytes([23, 3, 3], length));
  return bytes([23, 3, 3], sized(2, cipher.update(plain), cipher.final(), cipher.getAuthTag()));
}

/** All that a server says in answer to a ClientHello. */
export function answer(hello, identity) {
  const [share, agree] = keyExchange();
  const extensions = sized(2, hex("002b0002030400330024001d0020"), share);
  const session = hello.subarray(38, 39 + hello[38]);
  const reply = message(2, [3, 3], crypto.randomBytes(32), session, hex("130100"), extensions);
  const secret = expand(agree(hello), "s hs traffic", { context: hash(bytes(hello, reply)) });
  const proof = prove(identity, {
    side: "server",
    secret,
    earlier: [hello, reply],
    flight: [message(8, [0, 0])],
  });
  return bytes([22, 3, 3], sized(2, reply), proof);
}

/** Shakes hands as a client that shows `identity`, on a connection whose `write` takes all that it is given. */
export async function showIdentity(connection, identity) {
  const [share, agree] = keyExchange();
  const offers = hex("002b0003020304" + "000a00040002001d" + "000d000400020403" + "003300260024001d0020");
  const hello = message(1, [3, 3], crypto.randomBytes(32), hex("00000213010100"), sized(2, offers, share));
  await connection.write(bytes([22, 3, 1], sized(2, hello)));
  const reply = await readRecord(connection);
  const secretFor = (label) => expand(agree(reply), label, { context: hash(bytes(hello, reply)) });
  let flight = Buffer.alloc(0);
  // Finished is the type 20 and a length of 32.
  for (let number = 0; !flight.subarray(-36, -32).equals(hex("14000020"));) {
    const sealed = await readRecord(connection);
    if (sealed.length === 1) continue;
    const [name, key, nonce] = keyOf(secretFor("s hs traffic"));
    nonce[11] ^= number++;
    const opener = crypto.createDecipheriv(name, key, nonce);
    opener.setAAD(bytes([23, 3, 3], sized(2, sealed).subarray(0, 2))).setAuthTag(sealed.subarray(-16));
    flight = bytes(flight, bytes(opener.update(sealed.subarray(0, -16)), opener.final()).subarray(0, -1));
  }
  const secret = secretFor("c hs traffic");
  await connection.write(prove(identity, { side: "client", secret, earlier: [hello, reply, flight] }));
}
