import type { Accounts, Login } from "../accounts.ts";
import type { Exchange } from "../exchange.ts";
import { identify, wrongLogin } from "../gate.ts";
import { sessionCookie, sessionOf } from "../http/credentials.ts";
import { HttpError } from "../http/errors.ts";
import { badBody, readFields } from "../http/json_body.ts";
import { jsonReply } from "../http/reply.ts";
import type { Routes } from "../http/router.ts";

function accountsOf({ service }: Exchange): Accounts {
  if (service.accounts) return service.accounts;
  throw new HttpError(
    404,
    "There are no users or tokens here: logins are up to the program that embeds the archive",
  );
}

/** Gives the reply with the cookie, or nothing if the login is wrong. */
async function beginSession(exchange: Exchange, login: Login): Promise<Response | undefined> {
  const accounts = accountsOf(exchange);
  const granted = await accounts.logIn(login, exchange.who.address);
  if (!granted) return undefined;
  const { user, role, session } = granted;
  exchange.who.user = user;
  const former = sessionOf(exchange.request);
  if (former) await accounts.logOut(former);
  const response = jsonReply(exchange, { user, role, login: "session", hasUsers: true });
  response.headers.set("set-cookie", sessionCookie(exchange, session));
  return response;
}

async function logIn(exchange: Exchange): Promise<Response> {
  const login = await readFields(exchange, { required: ["name", "password"] });
  exchange.claimedName = login.name;
  const response = await beginSession(exchange, login);
  // Never Basic, which would open the browser's own form over the page's.
  if (!response) {
    throw new HttpError(401, `Cannot log in: ${await wrongLogin(exchange)}`, {
      "www-authenticate": 'Bearer realm="Gantry"',
    });
  }
  exchange.audit("login", { action: "log in" });
  return response;
}

async function logOut(exchange: Exchange): Promise<Response> {
  const accounts = accountsOf(exchange);
  const session = sessionOf(exchange.request);
  const identity = session && await accounts.resume(session, { passive: true });
  if (identity) {
    await accounts.logOut(session);
    exchange.who.user = identity.user;
    exchange.audit("login", { action: "log out" });
  }
  const response = jsonReply(exchange, {});
  response.headers.set("set-cookie", sessionCookie(exchange));
  return response;
}

async function whoAmI(exchange: Exchange): Promise<Response> {
  const visitor = await identify(exchange, { passive: true });
  return jsonReply(exchange, { ...visitor, hasUsers: await exchange.service.accounts?.hasUsers() });
}

async function changeOwnPassword(exchange: Exchange): Promise<Response> {
  const accounts = accountsOf(exchange);
  const { user: name, login } = exchange.visitor!;
  if (!name || login === "token") throw new HttpError(403, "Cannot change a password: log in as its user");
  const { current, password } = await readFields(exchange, { required: ["current", "password"] });
  if (!await accounts.verify({ name, password: current }, exchange.who.address)) {
    throw new HttpError(403, "Cannot change the password: the current one is wrong");
  }
  const { role } = await accounts.changeUser(name, { password });
  exchange.audit("change", { action: "change user", name, newPassword: true });
  // All the user's sessions have ended. Whoever made the change gets a new one.
  return (login === "session" && await beginSession(exchange, { name, password })) ||
    jsonReply(exchange, { user: name, role, login, hasUsers: true });
}

/** Audits a change to a user or a token, naming only fields that hold no secret. */
function changed(
  exchange: Exchange,
  action: string,
  account: { name: string; role: string; expires?: Date },
): Response {
  const { name, role, expires } = account;
  exchange.audit("change", { action, name, role, expires });
  return jsonReply(exchange, account);
}

async function addUser(exchange: Exchange): Promise<Response> {
  const user = await readFields(exchange, { required: ["name", "password", "role"] });
  return changed(exchange, "add user", await accountsOf(exchange).addUser(user));
}

async function changeUser(exchange: Exchange): Promise<Response> {
  const change = await readFields(exchange, { optional: ["password", "role"] });
  if (Object.keys(change).length === 0) throw badBody("it needs a password, a role or both");
  const user = await accountsOf(exchange).changeUser(exchange.params.name!, change);
  exchange.audit("change", {
    action: "change user",
    name: user.name,
    role: user.role,
    newPassword: "password" in change,
  });
  return jsonReply(exchange, user);
}

async function removeUser(exchange: Exchange): Promise<Response> {
  return changed(exchange, "remove user", await accountsOf(exchange).removeUser(exchange.params.name!));
}

async function addToken(exchange: Exchange): Promise<Response> {
  const token = await readFields(exchange, { required: ["name", "role"], optional: ["expires"] });
  return changed(exchange, "add token", await accountsOf(exchange).addToken(token));
}

async function removeToken(exchange: Exchange): Promise<Response> {
  return changed(exchange, "remove token", await accountsOf(exchange).removeToken(exchange.params.name!));
}

const list = (kind: "users" | "tokens") => async (exchange: Exchange) =>
  jsonReply(exchange, await accountsOf(exchange)[kind]());

export const ACCOUNT_ROUTES: Routes = {
  "POST /api/login": { needs: "anyone", audit: "login", action: logIn },
  // It is audited only if it ends a session.
  "POST /api/logout": { needs: "anyone", audit: false, action: logOut },
  "GET /api/me": { needs: "anyone", audit: false, action: whoAmI },
  "POST /api/me/password": { needs: "read", audit: "change", action: changeOwnPassword },
  "GET /api/users": { needs: "admin", audit: false, action: list("users") },
  "POST /api/users": { needs: "admin", audit: "change", action: addUser },
  "PATCH /api/users/{name}": { needs: "admin", audit: "change", action: changeUser },
  "DELETE /api/users/{name}": { needs: "admin", audit: "change", action: removeUser },
  "GET /api/tokens": { needs: "admin", audit: false, action: list("tokens") },
  "POST /api/tokens": { needs: "admin", audit: "change", action: addToken },
  "DELETE /api/tokens/{name}": { needs: "admin", audit: "change", action: removeToken },
};
