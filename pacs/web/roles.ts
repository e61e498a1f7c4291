/** Each role may do all that those before it may. */
export const ROLES = ["read", "write", "admin"] as const;

/** `read` searches and retrieves. `write` also stores, sends and changes the worklist. `admin` also deletes and manages. */
export type Role = "read" | "write" | "admin";

export function isRole(value: unknown): value is Role {
  return ROLES.some((role) => role === value);
}

export function permits(held: Role | "none", needed: Role): boolean {
  return held !== "none" && ROLES.indexOf(held) >= ROLES.indexOf(needed);
}

/** A caller who has logged in. */
export interface Identity {
  /** The name for the audit log. That of a token is `token:NAME`. */
  user: string;
  /** What the caller may do. */
  role: Role;
}
