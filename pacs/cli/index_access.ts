import { userInfo } from "node:os";
import { resolve } from "node:path";
import type { Database } from "@gantry/db";
import { consoleWriter, createLogger, type Logger } from "@gantry/logger";
import { checkFormat } from "../archive/data_folder.ts";
import { ArchiveError } from "../archive/errors.ts";
import { FolderStore } from "../archive/folder_store.ts";
import { ELSEWHERE, IDENTITY, readIdentity } from "../archive/identity.ts";
import { makeFolder } from "../archive/folder_sync.ts";
import { connectIndex } from "../archive/index_database.ts";
import { type AuditTrail, openAuditTrail } from "../server/audit_trail.ts";
import { loadSettings } from "../server/configuration.ts";
import { applySchemas } from "../server/department.ts";
import type { Settings } from "../server/settings.ts";
import type { AuditEntry } from "../workflow/audit.ts";
import { complain } from "./output.ts";
import { checkOwner } from "./owner.ts";

/** The flags of `withArchiveFlags`. */
export interface ArchiveFlags {
  data?: string;
  db?: string;
  storage?: string;
  config?: string;
  json?: boolean;
}

/** Records what a command did, in the name of the system's user who ran it. */
export type CommandAudit = (entry: Omit<AuditEntry, "who">) => void;

/** A command's other flags may share a name with a setting. */
export function archiveSettings({ data, db, storage, config }: ArchiveFlags): Promise<Settings> {
  return loadSettings({ data, db, storage, config });
}

/** The same for a command that writes, if only to the audit log. */
export async function settingsForWriting(flags: ArchiveFlags): Promise<Settings> {
  const settings = await archiveSettings(flags);
  await checkOwner(settings);
  return settings;
}

async function holdsArchive({ data, db }: Settings): Promise<boolean> {
  return db !== undefined || await checkFormat(data) ||
    await Deno.stat(`${data}/index.db`).then(() => true, () => false);
}

/** So that a command in the wrong folder does not pass for one that reached the server's archive. */
export async function tellIfNew(settings: Settings): Promise<void> {
  const root = resolve(settings.data);
  if (await holdsArchive(settings) || await readIdentity(new FolderStore(root), ELSEWHERE)) return;
  complain(`Making a new archive in ${root}.`);
}

export function commandLog(): Logger {
  return createLogger({ level: "error", writers: [consoleWriter()] });
}

function systemUser(): string {
  try {
    return userInfo().username;
  } catch {
    // A container may run under a number that has no name.
    return `${Deno.uid()}`;
  }
}

export function commandAudit({ record }: AuditTrail): CommandAudit {
  const who = { user: `system:${systemUser()}` };
  return (entry) => record({ ...entry, who });
}

export async function openCommandAudit(
  settings: Settings,
): Promise<{ audit: CommandAudit } & AsyncDisposable> {
  await using stack = new AsyncDisposableStack();
  const trail = stack.use(await openAuditTrail(settings, { kind: "commands", log: stack.use(commandLog()) }));
  const resources = stack.move();
  return { audit: commandAudit(trail), [Symbol.asyncDispose]: () => resources.disposeAsync() };
}

/**
 * The index's database for a command, whether or not a server runs. Only with `create` may there be no archive
 * yet, so that a mistyped folder is not taken for an empty one.
 */
export async function openIndex(
  flags: ArchiveFlags,
  { create = false } = {},
): Promise<{ settings: Settings; db: Database; audit: CommandAudit } & AsyncDisposable> {
  const settings = await settingsForWriting(flags);
  const root = resolve(settings.data);
  // After a move to PostgreSQL, a forgotten --db would change the index that was left behind.
  for (const key of settings.db ? [] : [IDENTITY, ELSEWHERE]) {
    if ((await readIdentity(new FolderStore(root), key))?.index !== "postgres") continue;
    throw new ArchiveError(
      "MISMATCH",
      `Cannot open the archive in ${root}: its index is in PostgreSQL; name that with --db`,
    );
  }
  if (create) await tellIfNew(settings);
  else if (!await holdsArchive(settings)) {
    throw new ArchiveError(
      "NOT_AN_ARCHIVE",
      `Cannot open the archive in ${root}: there is none; name it with --data`,
    );
  }
  await makeFolder(root);
  await using stack = new AsyncDisposableStack();
  const db = stack.use(await connectIndex(root, settings));
  await applySchemas(db);
  const { audit } = stack.use(await openCommandAudit(settings));
  const resources = stack.move();
  return { settings, db, audit, [Symbol.asyncDispose]: () => resources.disposeAsync() };
}
