import { consoleWriter, createLogger } from "@gantry/logger";
import type { Archive } from "../archive/archive.ts";
import { AccountError } from "./accounts.ts";
import { type Exchange, openExchange, type Service } from "./exchange.ts";
import { handleHealth } from "./health.ts";
import { farEnd } from "./http/caller.ts";
import { errorResponse, HttpError, quote, toHttpError } from "./http/errors.ts";
import { OriginPolicy } from "./http/origins.ts";
import { type Action, router, type Routes } from "./http/router.ts";
import { subjectOf } from "./http/run_route.ts";
import type { HandlerOptions, ServiceOptions } from "./options.ts";
import { isRole } from "./roles.ts";

/** Answers a request, and never rejects. `info` tells where it came from, as `Deno.serve` does. */
export type Handler = (request: Request, info?: { remoteAddr: Deno.Addr }) => Promise<Response>;

const MAX_URL_LENGTH = 32 << 10;
const REFUSALS = new Set([401, 403, 413, 429, 503]);

/** The routes under each first step of the path. All else is the page's files, and `/health`. */
export const AREAS: Map<string, () => Promise<Routes>> = new Map([
  ["dicom-web", async () => (await import("./dicomweb/routes.ts")).DICOMWEB_ROUTES],
  ["api", async () => (await import("./api/routes.ts")).API_ROUTES],
  ["viewer", async () => (await import("./viewer.ts")).VIEWER_ROUTES],
  ["metrics", async () => (await import("./metrics.ts")).METRICS_ROUTES],
]);

/** Each area is loaded by its first request, so that the archive starts quickly. */
function lazy(load: () => Promise<Action>): Action {
  let action: Action | undefined;
  return async (exchange) => await (action ??= await load())(exchange);
}

const ROUTERS = new Map([...AREAS].map(([area, load]) => [area, lazy(async () => router(await load()))]));

function areaOf(path: string): string {
  const [, first] = path.split("/", 2);
  return AREAS.has(first) || path === "/health" ? first : "page";
}

const page = lazy(async () => {
  const { servePage } = await import("./page/mod.ts");
  return async ({ request, path }) => {
    const response = await servePage(request, path);
    if (!response) throw new HttpError(404, `There is nothing at ${quote(path)}`);
    return response;
  };
});

function auditRefusal(exchange: Exchange, { status, reason }: { status: number; reason?: string }): void {
  const { accountable, who: { user }, claimedName, params } = exchange;
  if (!REFUSALS.has(status) && !(accountable && reason)) return;
  // A stranger's entry is kept short, since anyone can make one.
  const subject = accountable || user
    ? subjectOf(exchange)
    : { name: claimedName?.slice(0, 64), studyInstanceUid: params.study?.slice(0, 256) };
  exchange.audit("refuse", { status, reason, ...subject });
}

/**
 * Serves an archive: the page at `/`, DICOMweb under `/dicom-web`, the API under `/api`, and `/health`.
 * Without `authenticate` or `anonymousRole` it serves data only to callers on this machine. Pass it `info`: without
 * that it can go only by the Host header, which a caller chooses.
 *
 * ```ts
 * import { createHandler, openArchive } from "@gantry/pacs";
 *
 * const folder = await Deno.makeTempDir();
 * const archive = await openArchive(folder);
 * const server = Deno.serve({ hostname: "127.0.0.1", port: 0 }, createHandler(archive));
 * console.log(await (await fetch(`http://127.0.0.1:${server.addr.port}/api/statistics`)).json());
 * await server.shutdown();
 * await archive.close();
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export function createHandler(archive: Archive, options: HandlerOptions = {}): Handler {
  return serviceHandler(archive, options);
}

function serviceOf(archive: Archive, options: ServiceOptions): Service {
  const { maxRequests = 1024, maxUploadMegabytes = 65_536, idleSeconds = 120, anonymousRole = "none" } =
    options;
  const prefix = (options.prefix ?? "").replace(/\/$/, "");
  if (!/^(\/[\w~-][\w.~-]*)*$/.test(prefix)) {
    throw new RangeError(`Cannot use the prefix ${quote(prefix)}: give a path such as /pacs`);
  }
  if (anonymousRole !== "none" && !isRole(anonymousRole)) {
    throw new RangeError(
      `Cannot use anonymousRole ${quote(`${anonymousRole}`)}: give none, read, write or admin`,
    );
  }
  const limits = { maxRequests, maxUploadMegabytes, idleSeconds };
  for (const [name, value] of Object.entries(limits)) {
    // A timer cannot wait for longer than 24 days.
    const max = name === "idleSeconds" ? 86_400 : Infinity;
    if (!(value > 0 && value <= max)) {
      throw new RangeError(`Cannot use ${name} ${value}: give a number above 0 and up to ${max}`);
    }
  }
  return {
    ...options,
    ...limits,
    archive,
    prefix,
    publicUrl: options.publicUrl && new URL(options.publicUrl).href.replace(/\/$/, ""),
    log: options.log ?? createLogger({ level: "warn", writers: [consoleWriter()] }),
    running: 0,
  };
}

/** The same handler, with the options that only the archive's own server gives. */
export function serviceHandler(archive: Archive, options: ServiceOptions): Handler {
  const policy = new OriginPolicy(options);
  const service = serviceOf(archive, options);
  const { prefix = "", log } = service;

  function open(request: Request, from: Deno.Addr | undefined): Exchange {
    if (request.url.length > MAX_URL_LENGTH) {
      throw new HttpError(414, `Cannot read the address: it passes ${MAX_URL_LENGTH} characters`);
    }
    const url = URL.parse(request.url);
    if (!url) throw new HttpError(400, "Cannot read the address: its Host or its path is not valid");
    if (!`${url.pathname}/`.startsWith(`${prefix}/`)) {
      throw new HttpError(404, `There is nothing at ${quote(url.pathname)}`);
    }
    const { address, scheme } = farEnd(request, { from, isProxy: service.isProxy });
    if (scheme) url.protocol = scheme;
    return openExchange({ service, request, url, path: url.pathname.slice(prefix.length), who: { address } });
  }

  function route(exchange: Exchange): Response | Promise<Response> {
    const { request, url, path } = exchange;
    if (service.signal?.aborted) throw new HttpError(503, "The archive is stopping");
    if (path === "/health") return handleHealth(request, archive);
    policy.check(request, url);
    // The page's addresses are relative, and need the slash.
    if (path === "") return new Response(null, { status: 308, headers: { location: `${prefix}/` } });
    return policy.preflight(request) ?? (ROUTERS.get(areaOf(path)) ?? page)(exchange);
  }

  return async (request, info) => {
    const start = performance.now();
    let exchange: Exchange | undefined;
    let response: Response;
    let reason: string | undefined;
    try {
      response = await route(exchange = open(request, info?.remoteAddr));
    } catch (error) {
      const refusal = toHttpError(error);
      if (refusal.status >= 500 && refusal !== error && !(error instanceof AccountError)) {
        // The query may hold a patient's name.
        log.error("A request failed", { path: exchange?.url.pathname, error });
      }
      reason = refusal.message;
      response = errorResponse(refusal);
    }
    const { status, headers } = response;
    headers.set("x-content-type-options", "nosniff");
    policy.share(request, response);
    try {
      const area = areaOf(exchange?.path ?? "");
      if (exchange && area !== "health") auditRefusal(exchange, { status, reason });
      service.onResponse?.({ area, status, milliseconds: performance.now() - start });
    } catch (error) {
      log.error("A callback of the handler failed", { error });
    }
    return response;
  };
}
