import type { Logger } from "@gantry/logger";
import type { Archive } from "../archive/archive.ts";
import type { Actor, AuditEntry } from "../workflow/audit.ts";
import type { HandlerOptions } from "./options.ts";

/** What all the requests to one handler share. */
export interface Service extends HandlerOptions {
  archive: Archive;
  log: Logger;
}

/** One request. */
export interface Exchange {
  service: Service;
  request: Request;
  url: URL;
  /** What follows the prefix, still percent-encoded. */
  path: string;
  /** The route's variables, decoded. */
  params: Record<string, string | undefined>;
  /** Who asks. */
  who: Actor;
  /** Writes to the audit log, adding who asks and the route. Refusals (401, 403, 413, 429, 503) need no call. */
  audit(event: AuditEntry["event"], what?: AuditEntry["what"]): void;
}
