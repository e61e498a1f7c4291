import { consoleWriter, createLogger } from "@gantry/logger";
import type { Archive } from "../archive/archive.ts";
import type { Exchange, Service } from "./exchange.ts";
import { handleHealth } from "./health.ts";
import { errorResponse, HttpError, quote, toHttpError } from "./http/errors.ts";
import { isLoopback, OriginPolicy } from "./http/origins.ts";
import type { Action } from "./http/router.ts";
import type { HandlerOptions } from "./options.ts";

/** Answers a request, and never rejects. With `info`, a caller on another machine gets only `/health`. */
export type Handler = (request: Request, info?: { remoteAddr: Deno.Addr }) => Promise<Response>;

const MAX_URL_LENGTH = 32 << 10;

/** Each area is loaded by its first request, so that the archive starts quickly. */
function lazy(load: () => Promise<Action>): Action {
  let action: Action | undefined;
  return async (exchange) => await (action ??= await load())(exchange);
}

const AREAS = new Map<string, Action>([
  ["dicom-web", lazy(async () => (await import("./dicomweb/routes.ts")).serveDicomWeb)],
  ["api", lazy(async () => (await import("./api/routes.ts")).serveApi)],
  ["viewer", lazy(async () => (await import("./viewer.ts")).serveViewer)],
]);

const page = lazy(async () => {
  const { servePage } = await import("./page/mod.ts");
  return async ({ request, path }) => {
    const response = await servePage(request, path);
    if (!response) throw new HttpError(404, `There is nothing at ${quote(path)}`);
    return response;
  };
});

/**
 * Serves an archive: the page at `/`, DICOMweb under `/dicom-web`, the API under `/api`, and `/health`.
 * It has no login, so it answers only for loopback hosts and that of `publicUrl`.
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
  const policy = new OriginPolicy(options);
  const prefix = (options.prefix ?? "").replace(/\/$/, "");
  if (!/^(\/[\w~-][\w.~-]*)*$/.test(prefix)) {
    throw new RangeError(`Cannot use the prefix ${quote(prefix)}: give a path such as /pacs`);
  }
  const service: Service = {
    ...options,
    archive,
    prefix,
    publicUrl: options.publicUrl && new URL(options.publicUrl).href.replace(/\/$/, ""),
    log: options.log ?? createLogger({ level: "warn", writers: [consoleWriter()] }),
  };

  function route(request: Request, address: Deno.Addr | undefined): Response | Promise<Response> {
    if (request.url.length > MAX_URL_LENGTH) {
      throw new HttpError(414, `Cannot read the address: it passes ${MAX_URL_LENGTH} characters`);
    }
    const url = URL.parse(request.url);
    if (!url) throw new HttpError(400, "Cannot read the address: its Host or its path is not valid");
    if (!`${url.pathname}/`.startsWith(`${prefix}/`)) {
      throw new HttpError(404, `There is nothing at ${quote(url.pathname)}`);
    }
    const path = url.pathname.slice(prefix.length);
    if (path === "/health") return handleHealth(request, archive);
    if (address && "hostname" in address && !isLoopback(address.hostname)) {
      throw new HttpError(403, "Cannot serve another machine: the archive has no logins");
    }
    policy.check(request, url);
    // The page's addresses are relative, and need the slash.
    if (path === "") return new Response(null, { status: 308, headers: { location: `${prefix}/` } });
    const who = { address: address && "hostname" in address ? address.hostname : undefined };
    const audit: Exchange["audit"] = (event, what) =>
      service.audit?.({ event, who, via: `${request.method} ${path}`, what });
    const exchange: Exchange = { service, request, url, path, params: {}, who, audit };
    return policy.preflight(request) ?? (AREAS.get(path.split("/", 2)[1]) ?? page)(exchange);
  }

  return async (request, info) => {
    let response: Response;
    try {
      response = await route(request, info?.remoteAddr);
    } catch (error) {
      const refusal = toHttpError(error);
      if (refusal.status >= 500 && refusal !== error) {
        // The query may hold a patient's name.
        service.log.error("A request failed", { path: URL.parse(request.url)?.pathname, error });
      }
      response = errorResponse(refusal);
    }
    response.headers.set("x-content-type-options", "nosniff");
    policy.share(request, response);
    return response;
  };
}
