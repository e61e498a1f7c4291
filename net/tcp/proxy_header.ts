// The PROXY protocol of HAProxy, versions 1 and 2: a balancer's first bytes say whose connection this is.
import { NetError } from "../errors.ts";
import { type Address, formatAddress, plainAddress } from "./address.ts";
import type { Socket } from "./socket_connection.ts";

const SIGNATURE = "\r\n\r\n\0\r\nQUIT\n";
const MAX_LINE = 107;
/** The length of `PROXY UNKNOWN` with its line end, the shortest header. Nothing past a header may be read. */
const SHORTEST = 15;
const LINE = /^PROXY (?:UNKNOWN.*|TCP(4|6) (\S+) \S+ (\d{1,5}) \d{1,5})\r\n$/;

const latin1 = (bytes: Uint8Array): string => String.fromCharCode(...bytes);

function refusal(socket: Socket, reason: string): NetError {
  return new NetError("PROTOCOL_ERROR", `Cannot serve ${formatAddress(socket.remoteAddr)}: ${reason}`);
}

async function take(socket: Socket, length: number): Promise<Uint8Array> {
  const bytes = new Uint8Array(length);
  for (let at = 0, count; at < length; at += count) {
    count = await socket.read(bytes.subarray(at)).catch(() => null);
    if (count !== null) continue;
    const from = formatAddress(socket.remoteAddr);
    throw new NetError("CONNECTION_CLOSED", `Cannot serve ${from}: it left before the end of a PROXY header`);
  }
  return bytes;
}

/** The usual spelling of an IP address, in which an IPv4 address in IPv6 is plain IPv4. */
function spell(text: string, version: string): string | undefined {
  if (version === "4") {
    return URL.parse(`http://${text}`)?.hostname === text && /^[\d.]+$/.test(text) ? text : undefined;
  }
  return URL.parse(`http://[${text}]`)?.hostname.replace(
    /^\[::ffff:(\w+):(\w+)\]$/,
    (_, ...groups) =>
      groups.slice(0, 2).map((group) => parseInt(group, 16)).flatMap((n) => [n >> 8, n & 255]).join("."),
  );
}

async function readLine(socket: Socket, line: string): Promise<Address | undefined> {
  while (!line.endsWith("\n") && line.length < MAX_LINE) line += latin1(await take(socket, 1));
  const [whole, version, source, port] = LINE.exec(line) ?? [];
  if (whole && !version) return undefined;
  const hostname = whole && spell(source, version);
  if (!hostname || Number(port) > 0xffff) throw refusal(socket, "its PROXY header is malformed");
  return plainAddress({ hostname, port: Number(port) });
}

async function readBinary(socket: Socket, [command, family, high]: Uint8Array): Promise<Address | undefined> {
  if (command !== 0x20 && command !== 0x21) {
    throw refusal(socket, "its PROXY header is of an unknown version");
  }
  const body = await take(socket, high << 8 | (await take(socket, 1))[0]);
  const size = family === 0x11 ? 4 : family === 0x21 ? 16 : 0;
  // The balancer's own connection, as for a health check, or a client that has no IP address.
  if (command === 0x20 || size === 0) return undefined;
  if (body.length < 2 * size + 4) throw refusal(socket, "its PROXY header is malformed");
  const source = body.subarray(0, size);
  const hostname = size === 4 ? source.join(".") : spell(source.toHex().replace(/.{4}(?!$)/g, "$&:"), "6")!;
  return plainAddress({ hostname, port: body[2 * size] << 8 | body[2 * size + 1] });
}

/** The client's address; `undefined` if the header names none. */
export async function readProxyHeader(socket: Socket): Promise<Address | undefined> {
  const start = await take(socket, SHORTEST);
  const text = latin1(start);
  if (text.startsWith("PROXY ")) return await readLine(socket, text);
  if (text.startsWith(SIGNATURE)) return await readBinary(socket, start.subarray(SIGNATURE.length));
  throw refusal(socket, "it is known as a proxy, and sent no PROXY header");
}
