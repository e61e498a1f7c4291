import { type Database, type Sql, sql } from "@gantry/db";
import { AccountError, type Accounts, type Token, type User } from "../../web/accounts.ts";
import { quote } from "../../web/http/errors.ts";
import type { Role } from "../../web/roles.ts";
import { checkExpiry, checkName, checkPassword, checkRole, foldName } from "./fields.ts";
import { digestOf, hashPassword, newSecret } from "./secrets.ts";

export interface AccountRow {
  name: string;
  role: Role;
  created: number;
  expires?: number | null;
}

type Registry = Omit<Accounts, "any" | "hasUsers" | "verify" | "logIn" | "resume" | "logOut">;

function listed({ name, role, created, expires }: AccountRow): Token {
  return { name, role, created: new Date(created), ...expires ? { expires: new Date(expires) } : {} };
}

const missing = (kind: string, name: string) =>
  new AccountError("NOT_FOUND", `There is no ${kind} ${quote(name)}`);
const taken = (kind: string, name: string) =>
  new AccountError("EXISTS", `Cannot add the ${kind} ${quote(name)}: it exists`);

/** Lists and changes users and tokens. `changed` is called after each commit. */
export function registry(db: Database, changed: () => void): Registry {
  async function write(statement: Sql): Promise<AccountRow | undefined> {
    const [row] = await db.query<AccountRow>(sql`${statement} returning *`);
    changed();
    return row;
  }

  async function alter(
    name: string,
    { statement, keepAdmin, endSessions }: { statement: Sql; keepAdmin: boolean; endSessions: boolean },
  ): Promise<User> {
    const user = await db.transaction(async (tx) => {
      // It locks the admins' rows, so that two who remove each other at once cannot both succeed.
      const admins = await tx.query<AccountRow>(
        sql`update account_users set role = role where role = 'admin' returning name`,
      );
      if (keepAdmin && admins.length === 1 && admins[0].name === foldName(name)) {
        throw new AccountError(
          "LAST_ADMIN",
          `Cannot remove or demote ${quote(name)}, the last admin: make another admin first`,
        );
      }
      const [row] = await tx.query<AccountRow>(sql`${statement} where name = ${foldName(name)} returning *`);
      if (!row) throw missing("user", name);
      if (endSessions) await tx.execute(sql`delete from account_sessions where user_name = ${row.name}`);
      return listed(row);
    }, { retries: 3 });
    changed();
    return user;
  }

  return {
    users: async () =>
      (await db.query<AccountRow>(sql`select name, role, created from account_users order by name`)).map(
        listed,
      ),

    async addUser({ name, role, password }) {
      const row = await write(sql`
        insert into account_users (name, role, password_hash, created)
        values (${checkName(name)}, ${checkRole(role)}, ${await hashPassword(
        checkPassword(password),
      )}, ${Date.now()})
        on conflict (name) do nothing`);
      if (!row) throw taken("user", name);
      return listed(row);
    },

    async changeUser(name, { password, role, force }) {
      const newRole = role === undefined ? null : checkRole(role);
      const hash = password === undefined ? null : await hashPassword(checkPassword(password));
      return await alter(name, {
        statement:
          sql`update account_users set role = coalesce(${newRole}, role), password_hash = coalesce(${hash}, password_hash)`,
        keepAdmin: !force && newRole !== null && newRole !== "admin",
        endSessions: hash !== null,
      });
    },

    removeUser: (name, { force } = {}) =>
      alter(name, { statement: sql`delete from account_users`, keepAdmin: !force, endSessions: true }),

    tokens: async () =>
      (await db.query<AccountRow>(sql`select name, role, created, expires from account_tokens order by name`))
        .map(listed),

    async addToken({ name, role, expires }) {
      // The prefix lets a scanner find a token that has leaked.
      const token = `gantry_${newSecret()}`;
      const end = expires === undefined ? null : checkExpiry(expires);
      const row = await write(sql`
        insert into account_tokens (name, role, digest, created, expires)
        values (${checkName(name)}, ${checkRole(role)}, ${digestOf(token)}, ${Date.now()}, ${end})
        on conflict (name) do nothing`);
      if (!row) throw taken("token", name);
      return { ...listed(row), token };
    },

    async removeToken(name) {
      const row = await write(sql`delete from account_tokens where name = ${foldName(name)}`);
      if (!row) throw missing("token", name);
      return listed(row);
    },
  };
}
