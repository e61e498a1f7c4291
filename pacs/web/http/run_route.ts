import type { Exchange } from "../exchange.ts";
import { admit } from "../gate.ts";
import { HttpError, toHttpError } from "./errors.ts";
import type { Route } from "./router.ts";

const AUDIT_NAMES: Record<string, string> = {
  study: "studyInstanceUid",
  series: "seriesInstanceUid",
  instance: "sopInstanceUid",
};

/** What a request names, in the words of the audit log. */
export function subjectOf({ params, url }: Exchange): Record<string, unknown> {
  const named = Object.entries(params).map(([name, value]) => [AUDIT_NAMES[name] ?? name, value]);
  // Some clients put their token in the query.
  const given = [...url.searchParams].filter(([name]) => !/token|password/i.test(name));
  const keys = [...Map.groupBy(given, ([name]) => name)]
    .map(([name, pairs]) => [name, pairs.map(([, value]) => value).join(",")]);
  return { ...Object.fromEntries(named), ...keys.length ? { keys: Object.fromEntries(keys) } : {} };
}

/** Every route runs through here, so none can skip the login, the limit or the audit log. */
export async function runRoute(exchange: Exchange, { needs, audit, action }: Route): Promise<Response> {
  const { service, request } = exchange;
  let release: (() => void) | undefined;
  // Only callers who are let in count, so that strangers cannot crowd them out.
  if (needs !== "anyone") {
    await admit(exchange, needs);
    if (service.running >= service.maxRequests) {
      throw new HttpError(503, `Cannot take another request now: limit is ${service.maxRequests} at once`, {
        "retry-after": "1",
      });
    }
    release = exchange.hold();
    exchange.accountable = audit !== false;
  }
  const record = (more?: object) => {
    if (audit && !exchange.audited.has(audit)) exchange.audit(audit, { ...subjectOf(exchange), ...more });
  };
  try {
    const response = await action(exchange);
    if (response.status < 400) record();
    return response;
  } catch (error) {
    // A change that the archive failed at may be partly made.
    if (needs !== "anyone" && request.method !== "GET" && toHttpError(error).status === 500) {
      record({ failed: true });
    }
    throw error;
  } finally {
    release?.();
  }
}
