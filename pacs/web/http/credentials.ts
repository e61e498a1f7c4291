import type { Credentials } from "../accounts.ts";
import type { Exchange } from "../exchange.ts";

const COOKIE = "gantry_session";

function decodeBasic(encoded: string): string {
  let binary = "";
  try {
    binary = atob(encoded);
    return new TextDecoder("utf-8", { fatal: true }).decode(
      Uint8Array.from(binary, (one) => one.charCodeAt(0)),
    );
  } catch {
    // Python's requests, and so dicomweb-client, sends Latin-1.
    return binary;
  }
}

/** What an Authorization header holds, if it is Basic (RFC 7617) or Bearer (RFC 6750). */
export function parseAuthorization(header: string): Credentials | undefined {
  const [, scheme = "", value] = /^(basic|bearer) +(\S+)$/i.exec(header) ?? [];
  if (scheme.toLowerCase() === "bearer") return { token: value };
  const text = scheme && decodeBasic(value);
  const colon = text.indexOf(":");
  return colon < 0 ? undefined : { name: text.slice(0, colon), password: text.slice(colon + 1) };
}

export function sessionOf({ headers }: Request): string | undefined {
  return headers.get("cookie")?.split(";").map((one) => one.trim().split("=")).find(([name]) =>
    name === COOKIE
  )?.[1];
}

/** The Set-Cookie that gives the browser a session, or with none takes it away. */
export function sessionCookie({ service, request, url }: Exchange, session?: string): string {
  const outside = URL.parse(service.publicUrl ?? "");
  const origin = request.headers.get("origin") ?? outside?.origin;
  // A browser that goes round the proxy sees neither its path nor its scheme.
  const path = (outside && origin === outside.origin ? outside.pathname : service.prefix) || "/";
  const secure = url.protocol === "https:" || origin?.startsWith("https:");
  return [
    `${COOKIE}=${session ?? ""}`,
    `Path=${path}`,
    "HttpOnly",
    // Not Strict, so that a link from another system opens a study.
    "SameSite=Lax",
    ...secure ? ["Secure"] : [],
    ...session ? [] : ["Max-Age=0"],
  ].join("; ");
}

/**
 * The WWW-Authenticate of a 401. Basic makes a browser ask for a password, which is right for a viewer, but the
 * page has its own form. Over plain HTTP only the Referer tells that a call is the page's.
 */
export function challenge({ service, request: { headers }, url }: Exchange): Record<string, string> {
  const referer = URL.parse(headers.get("referer") ?? "");
  const ours = referer && [url.host, URL.parse(service.publicUrl ?? "")?.host].includes(referer.host);
  const fromPage = headers.has("x-requested-with") || (ours && !/\/viewer\//.test(referer.pathname));
  const basic = service.accounts && !fromPage;
  return { "www-authenticate": basic ? 'Basic realm="Gantry", charset="UTF-8"' : 'Bearer realm="Gantry"' };
}
