import { type Database, type Sql, sql } from "@gantry/db";
import { applySchema } from "../../archive/index_database.ts";
import type { Accounts, Login } from "../../web/accounts.ts";
import type { Identity } from "../../web/roles.ts";
import { foldName } from "./fields.ts";
import { Recent } from "./recent.ts";
import { type AccountRow, registry } from "./registry.ts";
import { ACCOUNTS_SCHEMA } from "./schema.ts";
import { DECOY_HASH, digestOf, matchesHash, newSecret } from "./secrets.ts";
import { Throttle } from "./throttle.ts";

export type { Accounts };

const MINUTE = 60_000;
/** How long a row is trusted, and so how soon a change by another process counts. */
const ROW_LIFETIME = 500;
const SESSION_IDLE = 60 * MINUTE;
const SESSION_LIFETIME = 12 * 60 * MINUTE;
const SESSIONS_A_USER = 100;

type UserRow = AccountRow & { password_hash: string };
type SessionRow = UserRow & { password_stamp: string; used: number };

const identityOf = ({ name, role }: AccountRow): Identity => ({ user: name, role });

/** The users, tokens and sessions in the index's database. It holds nothing that needs closing. */
export async function openAccounts(db: Database): Promise<Accounts> {
  await applySchema(db, ACCOUNTS_SCHEMA);
  const throttle = new Throttle();
  const rows = new Recent<Promise<unknown[]>>({ lifetime: ROW_LIFETIME, capacity: 2000 });
  /** Passwords that scrypt has found right. A key covers the stored hash, so a new password voids it. */
  const proven = new Recent<true>({ lifetime: 5 * MINUTE, capacity: 2000 });
  const pepper = newSecret();
  const proving = new Map<string, Promise<boolean>>();

  async function lookUp<T>(key: string, statement: Sql): Promise<T | undefined> {
    return (await (rows.get(key) ?? rows.set(key, db.query(statement))))[0] as T | undefined;
  }

  async function prove({ name, password }: Login, address: string | undefined): Promise<UserRow | undefined> {
    name = foldName(name);
    const user = await lookUp<UserRow>(`user ${name}`, sql`select * from account_users where name = ${name}`);
    const hash = user?.password_hash ?? DECOY_HASH;
    const proof = digestOf(`${pepper} ${hash} ${name} ${password}`);
    // A viewer's first requests come together, and are one try.
    const attempt = `${proof} ${address}`;
    let outcome = proving.get(attempt);
    if (!outcome) {
      // Before the short cut, which would otherwise answer guesses without a limit.
      throttle.check(name, address);
      if (proven.get(proof)) return user;
      const refund = throttle.charge(name, address);
      outcome = matchesHash(password, hash).then((right) => {
        if (!right) return false;
        refund();
        return proven.set(proof, true);
      }, (error) => {
        refund();
        throw error;
      }).finally(() => proving.delete(attempt));
      proving.set(attempt, outcome);
    }
    return await outcome ? user : undefined;
  }

  async function verifyToken(token: string, address: string | undefined): Promise<Identity | undefined> {
    const digest = digestOf(token);
    const row = await lookUp<AccountRow>(
      `token ${digest}`,
      sql`select * from account_tokens where digest = ${digest}`,
    );
    if (row && Date.now() < (row.expires ?? Infinity)) return { user: `token:${row.name}`, role: row.role };
    throttle.failToken(address);
    return undefined;
  }

  return {
    ...registry(db, () => rows.clear()),

    any: async () =>
      !!await lookUp(
        "any",
        sql`select name from account_users union all select name from account_tokens limit 1`,
      ),

    hasUsers: async () => !!await lookUp("users", sql`select name from account_users limit 1`),

    async verify(credentials, address) {
      if ("token" in credentials) return await verifyToken(credentials.token, address);
      const user = await prove(credentials, address);
      return user && identityOf(user);
    },

    async logIn(login, address) {
      const user = await prove(login, address);
      if (!user) return undefined;
      const session = newSecret();
      const now = Date.now();
      await db.execute(sql`
        delete from account_sessions
        where used <= ${now - SESSION_IDLE} or user_name = ${user.name} and digest not in (
          select digest from account_sessions where user_name = ${user.name}
          order by used desc limit ${SESSIONS_A_USER - 1})`);
      // The stamp voids a session whose password was changed while it was being checked.
      await db.execute(sql`
        insert into account_sessions (digest, user_name, password_stamp, created, used)
        values (${digestOf(session)}, ${user.name}, ${digestOf(user.password_hash)}, ${now}, ${now})`);
      return { ...identityOf(user), session };
    },

    async resume(session, { passive } = {}) {
      const digest = digestOf(session);
      const row = await lookUp<SessionRow>(
        `session ${digest}`,
        sql`
        select name, role, password_hash, password_stamp, s.created, used
        from account_sessions s join account_users on name = user_name where digest = ${digest}`,
      );
      const now = Date.now();
      if (!row || row.password_stamp !== digestOf(row.password_hash)) return undefined;
      if (now - row.used >= SESSION_IDLE || now - row.created >= SESSION_LIFETIME) return undefined;
      if (!passive && now - row.used >= MINUTE) {
        row.used = now;
        // A full disk must not stop people from reading. At worst the session ends early.
        await db.execute(sql`update account_sessions set used = ${now} where digest = ${digest}`).catch(
          () => {},
        );
      }
      return identityOf(row);
    },

    async logOut(session) {
      await db.execute(sql`delete from account_sessions where digest = ${digestOf(session)}`);
      rows.clear();
    },
  };
}
