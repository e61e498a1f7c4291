import type { Logger } from "@gantry/logger";
import type { AssociationSummary, Peer } from "../dimse/handlers.ts";
import type { Audit } from "../workflow/audit.ts";

/** How to serve an archive over HTTP. */
export interface HandlerOptions {
  /** The path that everything stands under, such as `/pacs`. Default: the root. */
  prefix?: string;
  /** Where users reach the page, if that is through a proxy. Its host is accepted, and links start with it. */
  publicUrl?: string;
  /** Other sites whose pages may read and change the archive (CORS), such as `http://localhost:3000`. */
  origins?: readonly string[];
  /** A folder with a build of OHIF, to be served at `/viewer/`. */
  viewer?: string;
  /** The applications that the API can echo and send to. */
  peers?: readonly Peer[];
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
  /** Ends live streams and calls to peers, which would hold up a shutdown. */
  signal?: AbortSignal;
  /** By default, failures of the archive go to the console. */
  log?: Logger;
}
