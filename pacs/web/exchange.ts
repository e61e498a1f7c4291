import type { Logger } from "@gantry/logger";
import type { Archive } from "../archive/archive.ts";
import type { Actor, AuditEntry } from "../workflow/audit.ts";
import type { JobTable } from "../workflow/job_table.ts";
import type { PerformedSteps } from "../workflow/worklist/performed_steps.ts";
import type { Worklist } from "../workflow/worklist/worklist.ts";
import type { Visitor } from "./gate.ts";
import type { ServiceOptions } from "./options.ts";

/** What all the requests to one handler share. */
export interface Service extends ServiceOptions {
  archive: Archive;
  log: Logger;
  /** Only the archive's own server has one. */
  queue?: JobTable;
  worklist?: Worklist;
  performedSteps?: PerformedSteps;
  maxRequests: number;
  maxUploadMegabytes: number;
  idleSeconds: number;
  /** How many requests count towards `maxRequests`. */
  running: number;
}

/** One request. */
export interface Exchange {
  service: Service;
  request: Request;
  url: URL;
  /** What follows the prefix, still percent-encoded. */
  path: string;
  /** The name of its route, once that is known. */
  route?: string;
  /** The route's variables, decoded. */
  params: Record<string, string | undefined>;
  /** Who asks, for the audit log. */
  who: Actor;
  /** Known on every route that needs a role. */
  visitor?: Visitor;
  /** Whether the caller was let in to a route that is audited. Its failures then are too. */
  accountable?: boolean;
  /** The name that a login was tried with. */
  claimedName?: string;
  /** Writes to the audit log, adding who asks and the route. What is thrown needs no call. */
  audit(event: AuditEntry["event"], what?: AuditEntry["what"]): void;
  /** The events that have been written. */
  audited: Set<AuditEntry["event"]>;
  /** Counts the request towards `maxRequests` until every function that this has given is called, each once. */
  hold(): () => void;
}

const MAX_VIA_LENGTH = 200;

export function openExchange(
  start: Pick<Exchange, "service" | "request" | "url" | "path" | "who">,
): Exchange {
  const { service, request, path, who } = start;
  let holds = 0;
  const exchange: Exchange = {
    ...start,
    params: {},
    audited: new Set(),
    audit(event, what) {
      exchange.audited.add(event);
      const via = exchange.route ?? `${request.method} ${path}`.slice(0, MAX_VIA_LENGTH);
      service.audit?.({ event, who: { ...who }, via, what });
    },
    hold() {
      if (holds++ === 0) service.running++;
      return () => {
        if (--holds === 0) service.running--;
      };
    },
  };
  return exchange;
}
