// What the API and the login need of users, tokens and sessions. server/accounts/ keeps them.
import type { Identity, Role } from "./roles.ts";

export interface User {
  name: string;
  role: Role;
  created: Date;
}

export interface Token extends User {
  expires?: Date;
}

export interface Login {
  name: string;
  password: string;
}

export type Credentials = Login | { token: string };

export type AccountErrorCode = "INVALID" | "EXISTS" | "NOT_FOUND" | "LAST_ADMIN" | "THROTTLED" | "BUSY";

export class AccountError extends Error {
  override readonly name = "AccountError";

  /** `retryAfter` is in seconds, and comes with `THROTTLED` and `BUSY`. */
  constructor(readonly code: AccountErrorCode, message: string, readonly retryAfter?: number) {
    super(message);
  }
}

/** Every method may throw an AccountError. Names, roles and dates are checked here, so they may be a user's text. */
export interface Accounts {
  /** Whether a user or a token exists. */
  any(): Promise<boolean>;
  hasUsers(): Promise<boolean>;
  /** Whose credentials these are, if they are right. It throws `THROTTLED` after too many failures, or `BUSY`. */
  verify(credentials: Credentials, address: string | undefined): Promise<Identity | undefined>;

  /** The same, and begins a session whose secret is `session`. */
  logIn(login: Login, address: string | undefined): Promise<Identity & { session: string } | undefined>;
  /** Whose session this is, if it still holds. Unless `passive`, asking counts as using it. */
  resume(session: string, options?: { passive?: boolean }): Promise<Identity | undefined>;
  logOut(session: string): Promise<void>;

  users(): Promise<User[]>;
  addUser(user: Login & { role: string }): Promise<User>;
  /** A new password ends the user's sessions. Only `force` demotes the last admin. */
  changeUser(name: string, change: { password?: string; role?: string; force?: boolean }): Promise<User>;
  /** Only `force` removes the last admin. */
  removeUser(name: string, options?: { force?: boolean }): Promise<User>;

  tokens(): Promise<Token[]>;
  /** The secret, `token`, cannot be had again. */
  addToken(token: { name: string; role: string; expires?: string }): Promise<Token & { token: string }>;
  removeToken(name: string): Promise<Token>;
}
