import type { AuditEntry } from "../../workflow/audit.ts";
import type { Exchange } from "../exchange.ts";
import type { Role } from "../roles.ts";
import { HttpError, quote } from "./errors.ts";
import { runRoute } from "./run_route.ts";

export type Action = (exchange: Exchange) => Response | Promise<Response>;

export interface Route {
  /** The least role that may call it. */
  needs: Role | "anyone";
  /**
   * What a success is in the audit log, or `false` if it changes nothing and shows nothing of patients. The entry
   * holds the path's variables and the query, unless the action makes a better one with `exchange.audit`.
   */
  audit: AuditEntry["event"] | false;
  action: Action;
}

/** Routes by `METHOD /path/{variable}`. A last variable `{name...}` takes all that is left. */
export type Routes = Record<string, Route>;

function decode(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    throw new HttpError(400, `Cannot read ${quote(segment)} in the path: its percent-encoding is wrong`);
  }
}

/** One action that picks among many. A GET route answers HEAD too. */
export function router(routes: Routes): Action {
  const table = Object.entries(routes).map(([name, route]) => {
    const [method, path] = name.split(" ");
    const source = path.replace(/\{(\w+)\.\.\.\}/, "(?<$1>[^]+)").replaceAll(".", "\\.")
      .replace(/\{(\w+)\}/g, "(?<$1>[^/]+)");
    return { name, method, route, pattern: new RegExp(`^${source}/?$`) };
  });
  return (exchange) => {
    const { path, request } = exchange;
    const wanted = request.method === "HEAD" ? "GET" : request.method;
    for (const { name, method, route, pattern } of table) {
      const match = method === wanted && pattern.exec(path);
      if (!match) continue;
      exchange.route = name;
      for (const key in match.groups) exchange.params[key] = decode(match.groups[key]);
      return runRoute(exchange, route);
    }
    const allow = table.filter(({ pattern }) => pattern.test(path))
      .map(({ method }) => method === "GET" ? "GET, HEAD" : method).join(", ");
    if (!allow) throw new HttpError(404, `There is nothing at ${quote(path)}`);
    if (wanted === "OPTIONS") return new Response(null, { status: 204, headers: { allow } });
    throw new HttpError(405, `Cannot ${request.method} ${quote(path)}: it takes ${allow}`, { allow });
  };
}
