// A browser adds its cookie or its remembered password to whatever another site's page makes it request, and on
// a new archive needs neither. So a request must not come from such a page.
import type { HandlerOptions } from "../options.ts";
import { HttpError, quote } from "./errors.ts";

export function isLoopback(address: string): boolean {
  return /^((::ffff:)?127(\.\d+){3}|::1)$/.test(address);
}

/** An http or https address without a user, a query or a fragment. */
export function parseWebAddress(text: string): URL | undefined {
  const url = URL.parse(text);
  const plain = url && /^https?:$/.test(url.protocol) && url.href === url.origin + url.pathname;
  return plain && !url.host.includes("*") ? url : undefined;
}

export function parseOrigin(text: string): string | undefined {
  const url = parseWebAddress(text);
  return url?.pathname === "/" ? url.origin : undefined;
}

export class OriginPolicy {
  #public: URL | undefined;
  #origins: Set<string>;

  constructor({ publicUrl, origins = [] }: HandlerOptions) {
    const refuse = (text: string, wanted: string): never => {
      throw new RangeError(`Cannot use ${quote(text)}: give ${wanted}`);
    };
    if (publicUrl !== undefined) {
      this.#public = parseWebAddress(publicUrl) ??
        refuse(publicUrl, "an address such as https://pacs.example");
    }
    this.#origins = new Set(
      origins.map((text) => parseOrigin(text) ?? refuse(text, "an origin such as http://localhost:3000")),
    );
  }

  /** Throws unless the request may be served. */
  check({ headers, method }: Request, url: URL): void {
    let origin = headers.get("origin");
    if (origin === null) {
      // An image or a script is fetched without an Origin. A link may be followed from anywhere.
      if (!/^(cross|same)-site$/.test(headers.get("sec-fetch-site") ?? "")) return;
      if (method === "GET" && headers.get("sec-fetch-dest") === "document") return;
      origin = URL.parse(headers.get("referer") ?? "")?.origin ?? "null";
    }
    // A proxy may have ended TLS without saying so.
    const own = [url.origin, `https://${url.host}`, this.#public?.origin];
    if (own.includes(origin) || this.#origins.has(origin)) return;
    throw new HttpError(403, `Cannot answer a page from ${quote(origin)}: allow it with --origin`);
  }

  /** The answer to a browser's question whether it may make a request, if this is one. */
  preflight({ method, headers }: Request): Response | undefined {
    if (method !== "OPTIONS" || !headers.has("access-control-request-method")) return undefined;
    return new Response(null, {
      status: 204,
      headers: {
        "access-control-allow-methods": "GET, HEAD, POST, PUT, PATCH, DELETE",
        "access-control-allow-headers": headers.get("access-control-request-headers") ?? "",
        "access-control-max-age": "7200",
      },
    });
  }

  /** Lets an allowed site read a response, be it an error. */
  share(request: Request, { headers }: Response): void {
    // Over plain HTTP a browser does not say that an image is for another site, but it heeds this.
    const embedder = this.#origins.size > 0 && URL.parse(request.headers.get("referer") ?? "")?.origin;
    headers.set(
      "cross-origin-resource-policy",
      embedder && this.#origins.has(embedder) ? "cross-origin" : "same-origin",
    );
    if (this.#origins.size === 0) return;
    headers.append("vary", "Origin");
    const origin = request.headers.get("origin");
    if (origin === null || !this.#origins.has(origin)) return;
    headers.set("access-control-allow-origin", origin);
    headers.set(
      "access-control-expose-headers",
      "Content-Disposition, Content-Location, Content-Range, ETag, Retry-After, Warning, WWW-Authenticate, X-Total-Count",
    );
  }
}
