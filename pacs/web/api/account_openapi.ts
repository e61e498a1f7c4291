import { ROLES } from "../roles.ts";
import {
  described,
  type Fragment,
  inPath,
  json,
  list,
  object,
  operation,
  ref,
  type Schema,
  text,
  time,
} from "./openapi_parts.ts";

const role = { type: "string", enum: ROLES };
const name = described(text, "Up to 64 letters, digits and . _ @ + -. It is stored in lower case.");
const password = { type: "string", format: "password", minLength: 8, maxLength: 1024 };
const account = { name: text, role, created: time };
const NAME = [inPath("name", "Its name, in any case.")];
const TAKEN = { 409: "The name is taken." };
const KEPT = { 404: "There is no such user.", 409: "It is the last admin." };
const THROTTLED = { 429: "Too many tries have failed. Retry-After says how long to wait." };

function body(required: Record<string, Schema>, optional?: Record<string, Schema>): Schema {
  return { required: true, content: json({ ...object(required, optional), additionalProperties: false }) };
}

export const ACCOUNT_OPENAPI: Fragment = {
  schemas: {
    Visitor: object({ role: { type: "string", enum: ["none", ...ROLES] } }, {
      user: described(text, "Absent without a login. That of a token is token:NAME."),
      login: { type: "string", enum: ["session", "password", "token", "external"] },
      hasUsers: described({ type: "boolean" }, "Absent where an embedding program does the logins."),
    }),
    User: object(account),
    Token: object(account, { expires: time }),
  },
  paths: {
    "/login": {
      post: operation("logIn", {
        summary: "Begin a session, and set its cookie",
        requestBody: body({ name: text, password: text }),
        gives: json(ref("Visitor")),
        refusals: { 401: "The name or the password is wrong.", ...THROTTLED },
      }),
    },
    "/logout": {
      post: operation("logOut", { summary: "End the cookie's session", gives: json(object({})) }),
    },
    "/me": {
      get: operation("whoAmI", { summary: "The caller's name and role", gives: json(ref("Visitor")) }),
    },
    "/me/password": {
      post: operation("changeOwnPassword", {
        summary: "Change the caller's password, which ends their other sessions",
        requestBody: body({ current: text, password }),
        gives: json(ref("Visitor")),
        refusals: { 403: "The current password is wrong, or the caller is no user.", ...THROTTLED },
      }),
    },
    "/users": {
      get: operation("listUsers", { summary: "The users, by name", gives: json(list(ref("User"))) }),
      post: operation("addUser", {
        summary: "Add a user",
        requestBody: body({ name, password, role }),
        gives: json(ref("User")),
        refusals: TAKEN,
      }),
    },
    "/users/{name}": {
      patch: operation("changeUser", {
        summary: "Change a user's role, or their password, which ends their sessions",
        parameters: NAME,
        requestBody: body({}, { password, role }),
        gives: json(ref("User")),
        refusals: KEPT,
      }),
      delete: operation("removeUser", {
        summary: "Remove a user",
        parameters: NAME,
        gives: json(ref("User")),
        refusals: KEPT,
      }),
    },
    "/tokens": {
      get: operation("listTokens", {
        summary: "The tokens, by name and without their secrets",
        gives: json(list(ref("Token"))),
      }),
      post: operation("addToken", {
        summary: "Make a token",
        requestBody: body({ name, role }, {
          expires: described(text, "A date, meaning its start in UTC, or a time with its zone."),
        }),
        gives: json(
          object({ ...account, token: described(text, "The secret. It is shown only here.") }, {
            expires: time,
          }),
        ),
        refusals: TAKEN,
      }),
    },
    "/tokens/{name}": {
      delete: operation("removeToken", {
        summary: "Remove a token",
        parameters: NAME,
        gives: json(ref("Token")),
        refusals: { 404: "There is no such token." },
      }),
    },
  },
};
