import type { Peer } from "../dimse/handlers.ts";
import { addressRange } from "./addresses.ts";
import {
  aeTitle,
  type Check,
  host,
  invalidSetting,
  listOf,
  oneOf,
  path,
  record,
  text,
  wholeNumber,
  yesOrNo,
} from "./checks.ts";

/** `store` covers MPPS and storage commitment, and `query` the worklist. */
export type Right = "store" | "query" | "retrieve";

export const RIGHTS: readonly Right[] = ["store", "query", "retrieve"];

/** How to call a peer over TLS. */
export interface PeerTls {
  /** A PEM file with the authorities that sign its certificate. Default `tlsCa`, or else the runtime's. */
  ca?: string;
  /** A PEM file with the certificate to show it. Default `tlsCert`. */
  cert?: string;
  /** A PEM file with that certificate's key. */
  key?: string;
  /** The name in its certificate. Default its `hostname`. */
  serverName?: string;
}

/** An application that the archive knows. */
export interface PeerSettings {
  /** Its AE title. */
  aeTitle: string;
  /** Its host name or IP address. */
  hostname: string;
  /** Where it listens. Without a port, nothing can be sent to it. */
  port?: number;
  /** The addresses or ranges that it calls from. Default: those of `hostname`. */
  addresses?: string[];
  /** What it may do. Default all. */
  rights?: Right[];
  /** Calls it over TLS. */
  tls?: boolean | PeerTls;
  /** Rejects it on the plain port. Default false. */
  requireTls?: boolean;
}

const port = wholeNumber(1, 65535);

export const rights: Check<Right[]> = (value, name) =>
  value === "none" ? [] : listOf(oneOf(RIGHTS), "rights")(value, name);

/** `AET=HOST:PORT` */
export const peerAddress: Check<Peer> = (value, name) => {
  const match = typeof value === "string" && /^(.*)=([^=]+):([^:]+)$/.exec(value);
  if (!match) throw invalidSetting(name, value, "write a peer as AET=HOST:PORT");
  return {
    aeTitle: aeTitle(match[1], `the AE title in ${name}`),
    hostname: host(match[2], `the host in ${name}`),
    port: port(match[3], `the port in ${name}`),
  };
};

const tls: Check<boolean | PeerTls> = (value, name) => {
  if (typeof value !== "object") return yesOrNo(value, name);
  const files = record<PeerTls>({ ca: path, cert: path, key: path, serverName: text })(value, name);
  if (!files.cert !== !files.key) throw invalidSetting(name, value, "give cert and key together");
  return files;
};

const peerObject = record<PeerSettings>({
  aeTitle,
  hostname: host,
  port,
  addresses: listOf(addressRange, "addresses"),
  rights,
  tls,
  requireTls: yesOrNo,
}, ["aeTitle", "hostname"]);

export const peers: Check<PeerSettings[]> = (value, name) => {
  const list = listOf(
    (one, name) => (typeof one === "object" ? peerObject : peerAddress)(one, name) as PeerSettings,
    "peers",
  )(value, name);
  const twice = list.find((one, i) => list.findIndex((other) => other.aeTitle === one.aeTitle) < i);
  if (twice) throw invalidSetting(name, twice.aeTitle, "two peers have that AE title");
  return list;
};
