// Who a request is from, and whether that is enough.
import type { Exchange } from "./exchange.ts";
import { challenge, parseAuthorization, sessionOf } from "./http/credentials.ts";
import { HttpError, quote } from "./http/errors.ts";
import { isLoopback } from "./http/origins.ts";
import { type Identity, isRole, permits, type Role } from "./roles.ts";

export interface Visitor {
  user?: string;
  role: Role | "none";
  /** How the user has logged in. `external` is through the embedding program. */
  login?: "session" | "password" | "token" | "external";
}

const FIRST_USER =
  "no user exists yet; make one on the archive's machine with: gantry user add NAME --role admin";

/** A proxy on this machine that nobody has named makes every caller seem local, unless it tells who called. */
function isPassedOn({ headers }: Request): boolean {
  const callers = [
    ...["x-forwarded-for", "x-real-ip"].flatMap((name) => headers.get(name)?.split(",") ?? []),
    ...headers.get("forwarded")?.match(/(?<=\bfor=)[^;,]+/gi) ?? [],
  ];
  return callers.some((caller) => !isLoopback(caller.trim()));
}

async function anonymousRole({ service, request, who: { address } }: Exchange): Promise<Role | "none"> {
  if (service.anonymousRole) return service.anonymousRole;
  const reachable = service.isExposed?.() || service.publicUrl || service.isProxy ||
    (address && !isLoopback(address)) || isPassedOn(request);
  return reachable || service.authenticate || await service.accounts?.any() ? "none" : "admin";
}

/**
 * Another site can point its own DNS name at us, and its pages then count as ours. They have no login for that
 * name, so only callers without one must use a host that cannot be another's.
 */
function isOwnHost({ service, url: { hostname } }: Exchange): boolean {
  return hostname === "localhost" || hostname === "[::1]" || isLoopback(hostname) ||
    hostname === URL.parse(service.publicUrl ?? "")?.hostname ||
    (service.anonymousRole !== undefined && /^\[|^[\d.]+$/.test(hostname));
}

async function loggedIn(exchange: Exchange, passive: boolean): Promise<Visitor | undefined> {
  const { service: { authenticate, accounts }, request, who } = exchange;
  const by = (login: Visitor["login"], identity?: Identity) =>
    identity && { user: identity.user, role: identity.role, login };
  if (authenticate) {
    const identity = await authenticate(request);
    if (!identity || isRole(identity.role)) return by("external", identity || undefined);
    throw new TypeError(
      `Cannot use the role ${quote(`${identity.role}`)} from authenticate: give read, write or admin`,
    );
  }
  // Some clients insist on sending a password, also to an archive that has none.
  if (!accounts || !await accounts.any()) return undefined;
  const session = sessionOf(request);
  const header = request.headers.get("authorization") ?? "";
  // The page's login counts before a Basic one, which a browser keeps sending and cannot be made to forget.
  const resumed = session && !/^bearer /i.test(header) && await accounts.resume(session, { passive });
  if (resumed) return by("session", resumed);
  if (!header) return undefined;

  const credentials = parseAuthorization(header);
  const refuse = (reason: string) => new HttpError(401, `Cannot log in: ${reason}`, challenge(exchange));
  if (!credentials) throw refuse("the Authorization header is neither Basic nor Bearer, or is malformed");
  if ("name" in credentials) exchange.claimedName = credentials.name;
  const identity = await accounts.verify(credentials, who.address);
  if (identity) return by("token" in credentials ? "token" : "password", identity);
  throw refuse("token" in credentials ? "the token is unknown or has expired" : await wrongLogin(exchange));
}

export async function wrongLogin({ service }: Exchange): Promise<string> {
  return await service.accounts?.hasUsers() ? "the name or the password is wrong" : FIRST_USER;
}

/** Wrong credentials are refused, and never pass for none. With `passive` a session does not count as used. */
export async function identify(exchange: Exchange, { passive = false } = {}): Promise<Visitor> {
  const visitor = await loggedIn(exchange, passive);
  if (!visitor) return { role: isOwnHost(exchange) ? await anonymousRole(exchange) : "none" };
  exchange.who.user = visitor.user;
  return visitor;
}

async function turnAway(exchange: Exchange, needed: Role): Promise<HttpError> {
  const { service: { accounts, authenticate }, url } = exchange;
  if (permits(await anonymousRole(exchange), needed)) {
    const message = `Cannot answer for the host ${
      quote(url.hostname)
    } without a login: use localhost, or name the host with --public-url`;
    const canLogIn = authenticate || await accounts?.any();
    return canLogIn ? new HttpError(401, message, challenge(exchange)) : new HttpError(403, message);
  }
  if (!accounts && !authenticate) {
    return new HttpError(
      403,
      "Cannot serve this caller: the handler has no logins; give it authenticate or anonymousRole",
    );
  }
  const advice = !accounts || await accounts.hasUsers() ? "log in, or show a token" : FIRST_USER;
  return new HttpError(401, `Cannot do that without a login: ${advice}`, challenge(exchange));
}

/** Throws unless the caller has the role, or a higher one. */
export async function admit(
  exchange: Exchange,
  needed: Role,
  options?: { passive?: boolean },
): Promise<void> {
  const { user, role } = exchange.visitor = await identify(exchange, options);
  if (permits(role, needed)) return;
  if (user === undefined) throw await turnAway(exchange, needed);
  throw new HttpError(
    403,
    `Cannot do that as ${quote(user)}: it needs the role ${needed}, and yours is ${role}`,
  );
}
