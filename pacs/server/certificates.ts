import type { ClientTlsOptions, ServerTlsOptions } from "@gantry/net";
import type { Peer } from "../dimse/handlers.ts";
import { decodeTextFile } from "../files/text_file.ts";
import { invalidSetting } from "./checks.ts";
import type { PeerTls } from "./peer_settings.ts";
import type { Settings } from "./settings.ts";

const MAX_SIZE = 4 << 20;

/** The text of a file of certificates or of a key. `name` is the setting that gave its path. */
export async function readPem(path: string, name: string): Promise<string> {
  try {
    if ((await Deno.stat(path)).size > MAX_SIZE) throw new Error(`it is larger than ${MAX_SIZE} bytes`);
    const bytes = await Deno.readFile(path);
    // Every certificate and key in DER is a sequence.
    const text = bytes[0] === 0x30 ? "" : decodeTextFile(bytes);
    if (!text.includes("-----BEGIN ")) {
      throw new Error("it is not in the PEM format; convert it with openssl");
    }
    return text;
  } catch (error) {
    throw invalidSetting(
      name,
      path,
      error instanceof Deno.errors.NotFound ? "there is no such file" : (error as Error).message,
    );
  }
}

async function optionalPem(path: string | undefined, name: string): Promise<string | undefined> {
  return path === undefined ? undefined : await readPem(path, name);
}

export async function serverTls({ tlsCert, tlsKey, tlsCa }: Settings): Promise<ServerTlsOptions | undefined> {
  if (!tlsCert) return undefined;
  return {
    cert: await readPem(tlsCert, "tlsCert"),
    key: await readPem(tlsKey!, "tlsKey"),
    ca: await optionalPem(tlsCa, "tlsCa"),
  };
}

export async function clientTls(
  { ca, cert, key, serverName }: PeerTls,
  name: string,
): Promise<ClientTlsOptions> {
  return {
    ca: await optionalPem(ca, `the authorities of ${name}`),
    cert: await optionalPem(cert, `the certificate for ${name}`),
    key: await optionalPem(key, `the key for ${name}`),
    serverName,
  };
}

/** The peers that listen, each with what it takes to call it. */
export async function callablePeers({ peers, tlsCa, tlsCert, tlsKey }: Settings): Promise<Peer[]> {
  const callable: Peer[] = [];
  for (const { aeTitle, hostname, port, tls } of peers) {
    if (port === undefined) continue;
    const files = { ca: tlsCa, cert: tlsCert, key: tlsKey, ...tls === true ? {} : tls };
    callable.push({
      aeTitle,
      hostname,
      port,
      ...tls && { tls: await clientTls(files, `the peer ${aeTitle}`) },
    });
  }
  return callable;
}
