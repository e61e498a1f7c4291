import { resolve } from "node:path";
import { type Accounts, openAccounts } from "../server/accounts/accounts.ts";
import { checkExpiry, checkName, checkPassword } from "../server/accounts/fields.ts";
import { AccountError, type Token } from "../web/accounts.ts";
import { type ArchiveFlags, openIndex } from "./index_access.ts";
import { complain, PROGRAM, report } from "./output.ts";
import { readPassword } from "./user_password.ts";

type Flags = ArchiveFlags & { force?: boolean };

/** Makes a change and audits it. It warns if that has closed the archive to strangers, or may have opened it. */
async function change<T extends Token>(
  flags: Flags,
  { action, work, newPassword }: {
    action: string;
    work: (accounts: Accounts) => Promise<T>;
    newPassword?: boolean;
  },
): Promise<T> {
  await using index = await openIndex(flags, { create: action.startsWith("add") });
  const accounts = await openAccounts(index.db);
  const before = await accounts.any();
  const result = await work(accounts).catch((error) => {
    if (!(error instanceof AccountError && error.code === "LAST_ADMIN")) throw error;
    throw new AccountError(error.code, `${error.message}, or add --force`);
  });
  const { name, role, expires } = result;
  index.audit({
    event: "change",
    via: `gantry ${action.split(" ")[1]}`,
    what: { action, name, role, expires, newPassword },
  });
  if (index.settings.anonymousRole === undefined && before !== await accounts.any()) {
    // A mistyped --data would otherwise leave the real archive open, unnoticed.
    complain(
      before
        ? "No user or token is left: a server that listens only on loopback is open to everyone on its machine."
        : `HTTP now needs a login for the archive in ${resolve(index.settings.data)}.`,
    );
  }
  return result;
}

async function list(flags: Flags, kind: "user" | "token"): Promise<void> {
  await using index = await openIndex(flags);
  const all: Token[] = await (await openAccounts(index.db))[`${kind}s`]();
  const width = Math.max(...all.map(({ name }) => name.length));
  const lines = all.map(({ name, role, created, expires }) => {
    const end = expires ? `, ${expires > new Date() ? "expires" : "expired"} ${expires.toISOString()}` : "";
    return `${name.padEnd(width)}  ${role.padEnd(5)}  added ${created.toISOString().slice(0, 10)}${end}`;
  });
  const none = `There are no ${kind}s. Add one with: ${PROGRAM} ${kind} add NAME --role ROLE`;
  report(flags, { data: all, words: lines.join("\n") || none });
}

export const listUsers = (flags: Flags): Promise<void> => list(flags, "user");
export const listTokens = (flags: Flags): Promise<void> => list(flags, "token");

export async function addUser(name: string, flags: Flags & { role: string }): Promise<void> {
  checkName(name);
  const password = checkPassword(await readPassword());
  const user = await change(flags, {
    action: "add user",
    work: (accounts) => accounts.addUser({ name, password, role: flags.role }),
  });
  report(flags, { data: user, words: `Added the user ${user.name}, with the role ${user.role}.` });
}

export async function removeUser(name: string, flags: Flags): Promise<void> {
  const user = await change(flags, {
    action: "remove user",
    work: (accounts) => accounts.removeUser(name, flags),
  });
  report(flags, { data: user, words: `Removed the user ${user.name}.` });
}

export async function setPassword(name: string, flags: Flags): Promise<void> {
  const password = await readPassword();
  const user = await change(flags, {
    action: "change user",
    newPassword: true,
    work: (accounts) => accounts.changeUser(name, { password }),
  });
  report(flags, { data: user, words: `Changed the password of ${user.name}, and ended their sessions.` });
}

export async function setRole(name: string, flags: Flags & { role: string }): Promise<void> {
  const user = await change(flags, {
    action: "change user",
    work: (accounts) => accounts.changeUser(name, flags),
  });
  report(flags, { data: user, words: `The role of ${user.name} is now ${user.role}.` });
}

export async function addToken(
  name: string,
  flags: Flags & { role: string; expires?: string },
): Promise<void> {
  checkName(name);
  if (flags.expires !== undefined) checkExpiry(flags.expires);
  const made = await change(flags, {
    action: "add token",
    work: (accounts) => accounts.addToken({ ...flags, name }),
  });
  // Standard output has the token alone, for a script to take.
  if (!flags.json) {
    complain(`Added the token ${made.name}, with the role ${made.role}. It is not shown again:`);
  }
  report(flags, { data: made, words: made.token });
}

export async function removeToken(name: string, flags: Flags): Promise<void> {
  const token = await change(flags, {
    action: "remove token",
    work: (accounts) => accounts.removeToken(name),
  });
  report(flags, { data: token, words: `Removed the token ${token.name}.` });
}
