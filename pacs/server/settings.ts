import type { Level } from "../borrowed_types.ts";
import { parseOrigin, parseWebAddress } from "../web/http/origins.ts";
import { addressRange } from "./addresses.ts";
import {
  aeTitle,
  type Check,
  host,
  invalidSetting,
  listOf,
  oneOf,
  path,
  secret,
  ServerError,
  text,
  wholeNumber,
  yesOrNo,
} from "./checks.ts";
import {
  checkDestinations,
  type ForwardRule,
  forwardRules,
  type WebPeer,
  webPeers,
} from "./forwarding_settings.ts";
import { peers, type PeerSettings, type Right, rights } from "./peer_settings.ts";

/** How the archive's server runs. The keys of the configuration file are these. */
export interface Settings {
  /** The folder of the archive. Default `gantry-data`. */
  data: string;
  /** A `postgres://` address for the index. Default: SQLite in `data`. */
  db?: string;
  /** An `s3://` address or a shared folder for the files. Default `data`. */
  storage?: string;
  /** The archive's AE title. Default `GANTRY`. */
  aet: string;
  /** The address to listen on. Default `127.0.0.1`. */
  host: string;
  /** The DICOM port. Default 11112. */
  port: number;
  /** The address for HTTP. Default `host`. */
  httpHost?: string;
  /** The HTTP port. Default 8042. */
  httpPort: number;
  /** Where users reach the page, if that is through a proxy. */
  publicUrl?: string;
  /** Other sites whose pages may use the archive (CORS). Default none. */
  origins: string[];
  /** A folder with a build of OHIF, to be served at `/viewer/`. */
  viewer?: string;
  /** The applications that the archive knows. */
  peers: PeerSettings[];
  /** What other DICOM callers may do. Default: all while only this machine can connect, and else `store`. */
  strangerRights?: Right[];
  /** Rejects an association that is addressed to another title than `aet`. Default false. */
  checkCalledAet: boolean;
  /** Rejects an association that shows no user's password or token. Default false. */
  requireIdentity: boolean;
  /** The role of an HTTP caller without a login. Default `admin` while only this machine can connect and no user exists, and else `none`. */
  anonymousRole?: "none" | "read" | "write" | "admin";
  /** The addresses or ranges of balancers, which tell whose connection or request they pass on. Default none. */
  trustedProxies: string[];
  /** A PEM file with the certificate for DICOM over TLS, which it turns on. */
  tlsCert?: string;
  /** A PEM file with its key. */
  tlsKey?: string;
  /** A PEM file with the authorities that sign peers' certificates. Callers on the TLS port must then show one. */
  tlsCa?: string;
  /** The port for DICOM over TLS. Default 2762. */
  tlsPort: number;
  /** Leaves the plain DICOM port closed. Default false. */
  tlsOnly: boolean;
  /** A PEM file with the certificate that turns HTTP into HTTPS. */
  httpsCert?: string;
  /** A PEM file with its key. */
  httpsKey?: string;
  /** Which new images are sent on, and where. Default none. */
  forward: ForwardRule[];
  /** The DICOMweb servers that rules may name. Default none. */
  webPeers: WebPeer[];
  /** A study is stable when no image has come for so many seconds. Default 60. */
  stableSeconds: number;
  /** An address that is told of each stable study. */
  webhook?: string;
  /** Signs what the webhook is told. */
  webhookSecret?: string;
  /** The folder of the audit log. Default `audit` in `data`. */
  audit?: string;
  /** The file of the audit log's key, made if need be. Default `key` in `audit`. */
  auditKey?: string;
  /** Further associations get a transient rejection. Default 256. */
  maxAssociations: number;
  /** Further HTTP requests at once get 503. Default 1,024. */
  maxRequests: number;
  /** A larger HTTP upload gets 413. Default 65,536. */
  maxUploadMegabytes: number;
  /** How many seconds a peer or an HTTP client may be silent. Default 120. */
  idleSeconds: number;
  /** How many seconds a stop waits for work in progress. Default 30. */
  drainSeconds: number;
  /** Default `info`. */
  logLevel: Level;
  /** A file that gets the log as JSON lines, beside the console. */
  logFile?: string;
}

export const DEFAULTS: Settings = {
  data: "gantry-data",
  aet: "GANTRY",
  host: "127.0.0.1",
  port: 11112,
  httpPort: 8042,
  origins: [],
  peers: [],
  checkCalledAet: false,
  requireIdentity: false,
  trustedProxies: [],
  tlsPort: 2762,
  tlsOnly: false,
  forward: [],
  webPeers: [],
  stableSeconds: 60,
  maxAssociations: 256,
  maxRequests: 1024,
  maxUploadMegabytes: 65_536,
  idleSeconds: 120,
  drainSeconds: 30,
  logLevel: "info",
};

function matching(pattern: RegExp): Check<string> {
  return (value, name) => text(pattern.test(text(value, name).trim()) && (value as string).trim(), name);
}

export const CHECKS: { [K in keyof Settings]-?: Check<NonNullable<Settings[K]>> } = {
  data: path,
  db: secret(
    matching(/^postgres(ql)?:\/\//),
    "give an address such as postgres://user:password@host/database",
  ),
  storage: path,
  aet: aeTitle,
  host,
  port: wholeNumber(0, 65535),
  httpHost: host,
  httpPort: wholeNumber(0, 65535),
  publicUrl(value, name) {
    const url = parseWebAddress(text(value, name));
    if (!url) throw invalidSetting(name, value, "give an address such as https://pacs.example/archive");
    return url.href;
  },
  origins: listOf((value, name) => {
    const origin = parseOrigin(text(value, name));
    if (!origin) {
      throw invalidSetting(name, value, "give one site, without a path, such as http://localhost:3000");
    }
    return origin;
  }, "origins"),
  viewer: path,
  peers,
  strangerRights: rights,
  checkCalledAet: yesOrNo,
  requireIdentity: yesOrNo,
  anonymousRole: oneOf(["none", "read", "write", "admin"]),
  trustedProxies: listOf(addressRange, "addresses"),
  tlsCert: path,
  tlsKey: path,
  tlsCa: path,
  tlsPort: wholeNumber(0, 65535),
  tlsOnly: yesOrNo,
  httpsCert: path,
  httpsKey: path,
  forward: forwardRules,
  webPeers,
  stableSeconds: wholeNumber(1, 86_400),
  webhook: secret(
    (value, name) => new URL(matching(/^https?:\/\//i)(value, name)).href,
    "give an address such as https://ris.example/stable",
  ),
  webhookSecret: secret(text, "give text that is not empty"),
  audit: path,
  auditKey: path,
  maxAssociations: wholeNumber(1, 10_000),
  maxRequests: wholeNumber(1, 100_000),
  maxUploadMegabytes: wholeNumber(1, 1 << 24),
  idleSeconds: wholeNumber(1, 86_400),
  drainSeconds: wholeNumber(0, 86_400),
  logLevel: oneOf(["trace", "debug", "info", "warn", "error", "critical"]),
  logFile: path,
};

/** A setting, and another that it is of no use without. */
const NEEDS: [keyof Settings, keyof Settings][] = [
  ["tlsCert", "tlsKey"],
  ["tlsKey", "tlsCert"],
  ["tlsOnly", "tlsCert"],
  ["tlsPort", "tlsCert"],
  ["httpsCert", "httpsKey"],
  ["httpsKey", "httpsCert"],
  ["webhookSecret", "webhook"],
];

/** The settings that are given, checked. `nameOf` says what the user called each. */
export function checkSettings(
  given: { [K in keyof Settings]?: unknown },
  nameOf: (key: string) => string,
): Partial<Settings> {
  const keys = (Object.keys(CHECKS) as (keyof Settings)[]).filter((key) => given[key] !== undefined);
  return Object.fromEntries(keys.map((key) => [key, CHECKS[key](given[key], nameOf(key))]));
}

/** Fills in the defaults, and checks the settings against each other. */
export function completeSettings(given: Partial<Settings>): Settings {
  const settings = { ...DEFAULTS, ...given };
  const [key, needed] = NEEDS.find(([key, needed]) => settings[key] !== DEFAULTS[key] && !settings[needed]) ??
    [];
  if (key) throw new ServerError("INVALID_SETTING", `Cannot use ${key}: it needs ${needed} too`);
  const shutOut = !settings.tlsCert && settings.peers.find(({ requireTls }) => requireTls);
  if (shutOut) {
    throw invalidSetting(
      "requireTls for the peer",
      shutOut.aeTitle,
      "it needs tlsCert, which opens the TLS port",
    );
  }
  checkDestinations(settings);
  return settings;
}
