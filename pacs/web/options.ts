import type { Logger } from "../borrowed_types.ts";
import type { AssociationSummary, Peer } from "../dimse/handlers.ts";
import type { Audit } from "../workflow/audit.ts";
import type { Accounts } from "./accounts.ts";
import type { Identity, Role } from "./roles.ts";

/** How to serve an archive over HTTP. */
export interface HandlerOptions {
  /** The path that everything stands under, such as `/pacs`. Default: the root. */
  prefix?: string;
  /** Where users reach the page, if that is through a proxy. Its host is accepted, and links start with it. */
  publicUrl?: string;
  /** Other sites whose pages may read and change the archive (CORS), such as `http://localhost:3000`. */
  origins?: readonly string[];
  /** Tells who has made a request, or nothing if it has no valid login. It must not read the body. */
  authenticate?: (request: Request) => Identity | undefined | Promise<Identity | undefined>;
  /**
   * The role of a caller without a login. By default it is `admin` for callers on this machine, and `none` for
   * others. With `authenticate`, `publicUrl` or `isProxy`, the default is `none` for all.
   */
  anonymousRole?: Role | "none";
  /** Whether an IP address is that of a proxy, whose `X-Forwarded-For` and `X-Forwarded-Proto` count. */
  isProxy?: (address: string) => boolean;
  /** Further requests at once get 503. Default 1,024. */
  maxRequests?: number;
  /** A larger upload gets 413. A megabyte is 2^20 bytes. Default 65,536. */
  maxUploadMegabytes?: number;
  /** How many seconds a client may neither send its request's body nor take the reply. Default 120. */
  idleSeconds?: number;
  /** A folder with a build of OHIF, to be served at `/viewer/`. */
  viewer?: string;
  /** The applications that the API can echo and send to. One without a port is only listed. */
  peers?: readonly (Omit<Peer, "port"> & { port?: number })[];
  /** Where the archive listens for DICOM. The page shows it, and peers are called under its title. */
  dicom?: Peer;
  /** The associations to list, newest first. */
  associations?: () => readonly AssociationSummary[];
  /** Takes an entry for every store, query, retrieval, deletion, change, login and refusal. */
  audit?: Audit;
  /** Gives the text of `/metrics`, in Prometheus's format. */
  metrics?: () => Promise<string>;
  /** Called with each request's status, once that is known. `area` is one of a few fixed words, such as `api`. */
  onResponse?: (summary: { area: string; status: number; milliseconds: number }) => void;
  /** Ends live streams and calls to peers, which would hold up a shutdown. Later requests get 503. */
  signal?: AbortSignal;
  /** By default, failures of the archive go to the console. */
  log?: Logger;
}

/** What the archive's own server adds. */
export interface ServiceOptions extends HandlerOptions {
  accounts?: Accounts;
  /** Whether it listens beyond loopback. */
  isExposed?: () => boolean;
}
