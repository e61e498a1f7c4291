import { resolve } from "node:path";
import { checkFormat } from "../archive/data_folder.ts";
import {
  backupArchive,
  type MaintenanceOptions,
  migrateArchive,
  reindexArchive,
  verifyArchive,
} from "../archive/mod.ts";
import { schemeOf } from "../archive/open_blob_store.ts";
import { auditPaths } from "../server/audit_folder.ts";
import { ServerError } from "../server/checks.ts";
import { applySchemas } from "../server/department.ts";
import type { Settings } from "../server/settings.ts";
import type { AuditEntry } from "../workflow/audit.ts";
import { type ArchiveFlags, archiveSettings, openCommandAudit, settingsForWriting } from "./index_access.ts";
import {
  count,
  Exit,
  interruption,
  print,
  printable,
  PROGRAM,
  progress,
  reasonOf,
  report,
} from "./output.ts";

type Shared = MaintenanceOptions & { makeTables: typeof applySchemas };

/** Runs a task. Findings are printed as they come, so with `--json` the one object is printed in pieces. */
async function run<T extends { problems: number }>(
  flags: ArchiveFlags,
  task: {
    work: (settings: Settings, options: Shared) => Promise<T>;
    words: (result: T) => string[];
    readOnly?: boolean;
  },
): Promise<void> {
  const settings = await (task.readOnly ? archiveSettings : settingsForWriting)(flags);
  using stop = interruption();
  let findings = 0;
  const finish = (fields: object) => `${findings ? "" : '{"findings":['}],${JSON.stringify(fields).slice(1)}`;
  const result = await task.work(settings, {
    db: settings.db,
    storage: settings.storage,
    signal: stop.signal,
    makeTables: applySchemas,
    onProgress: ({ files, total }) =>
      progress(total ? `${files} of ${Math.max(files, total)} files` : count(files, "file")),
    onFinding(finding) {
      const { kind, file, uid, problem, remedy } = finding;
      const lines = [[`${kind}:`, uid, file].filter(Boolean).join(" "), `  ${problem}`, `  To do: ${remedy}`];
      const piece = `${findings++ ? "," : '{"findings":['}${JSON.stringify(finding)}`;
      report({}, { data: finding, words: flags.json ? piece : lines.map(printable).join("\n") });
    },
  }).catch((error) => {
    if (flags.json && findings) print(finish({ error: reasonOf(error) }));
    throw error;
  });
  const verdict = result.problems ? `Found ${count(result.problems, "problem")}.` : "";
  const words = flags.json
    ? finish(result)
    : [...task.words(result), verdict].filter(Boolean).map(printable).join("\n");
  report({}, { data: result, words });
  if (result.problems) Deno.exitCode = Exit.failed;
}

async function audit(settings: Settings, entry: Omit<AuditEntry, "who">): Promise<void> {
  // A mistyped folder is not made for this: the task is about to fail.
  if (!settings.db && !await checkFormat(settings.data)) return;
  await using trail = await openCommandAudit(settings);
  trail.audit(entry);
}

/** An address without its password, or a folder's whole path. */
function shown(place: string): string {
  if (!schemeOf(place)) return resolve(place);
  return place.replace(/^([^/]*\/\/[^:/@]*):.*@/s, "$1:***@").replace(/(password=)[^&]*/gi, "$1***");
}

/** Without parameters too: the address has not been checked yet, and a secret may have been pasted there. */
function forAudit(place: string | undefined): string | undefined {
  return place && schemeOf(place) ? place.replace(/\/\/.*@/s, "//").split("?")[0] : place && resolve(place);
}

function quoted(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

function copies({ copied, bytes, unchanged }: { copied: number; bytes: number; unchanged: number }): string {
  return `Copied ${count(copied, "file")} (${(bytes / 1e6).toFixed(1)} MB); already there: ${unchanged}.`;
}

export function verify(flags: ArchiveFlags & { quick?: boolean }): Promise<void> {
  return run(flags, {
    readOnly: true,
    work: ({ data }, options) => verifyArchive(data, { ...options, quick: flags.quick }),
    words: ({ files, pending, problems }) => [
      `Checked ${count(files, "file")}${flags.quick ? ", without checksums" : ""}.${
        problems ? "" : " All is in order."
      }`,
      pending
        ? `Left out ${count(pending, "file")} that a server is working on, or will at its next start.`
        : "",
    ],
  });
}

export function reindex(flags: ArchiveFlags): Promise<void> {
  return run(flags, {
    async work(settings, options) {
      const result = await reindexArchive(settings.data, options);
      await audit(settings, { event: "change", via: "gantry reindex", what: { ...result } });
      return result;
    },
    words: ({ instances, conflicts, damagedIndex, newIndex }) => [
      `The index now has ${count(instances, "instance")} and ${count(conflicts, "conflict")}.`,
      damagedIndex ? `The old index was damaged, and is kept as ${damagedIndex}.` : "",
      newIndex
        ? "There was no old index, so users, worklist and queues are empty. Add the users before you start the server."
        : "",
    ],
  });
}

export function backup(to: string, flags: ArchiveFlags & { prune?: boolean }): Promise<void> {
  const { prune } = flags;
  return run(flags, {
    async work(settings, options) {
      await audit(settings, { event: "retrieve", via: "gantry backup", what: { to: forAudit(to), prune } });
      return await backupArchive(settings.data, {
        ...options,
        to,
        prune,
        audit: auditPaths(settings).folder,
      });
    },
    words: (result) => [
      copies(result),
      result.removed
        ? `${prune ? "Erased" : "Moved to removed/"}: ${
          count(result.removed, "file")
        } that the archive has deleted or replaced.`
        : "",
      `The backup in ${shown(to)} has ${count(result.instances, "instance")}.`,
    ],
  });
}

export function migrate(
  flags: ArchiveFlags & { toDb?: string; toStorage?: string; filesOnly?: boolean },
): Promise<void> {
  const { toDb, toStorage, filesOnly } = flags;
  const usage = (problem: string) =>
    new ServerError("INVALID_SETTING", `Cannot migrate the archive: ${problem}`);
  if (!toStorage && (filesOnly || !toDb)) {
    throw usage(filesOnly ? "--files-only needs --to-storage" : "give --to-db, --to-storage or both");
  }
  if (toDb !== undefined && !/^postgres(ql)?:\/\//i.test(toDb)) {
    throw usage("--to-db must start with postgres://");
  }
  const places = (db?: string, storage?: string) => ({
    ...db && { db: shown(db) },
    ...storage && { storage: shown(storage) },
  });
  return run(flags, {
    async work(settings, options) {
      const { data, db, storage } = settings;
      const to = { db: forAudit(toDb), storage: forAudit(toStorage) };
      await audit(settings, { event: "retrieve", via: "gantry migrate", what: { to, filesOnly } });
      const result = await migrateArchive(data, { ...options, toDb, toStorage, filesOnly });
      const startWith = filesOnly
        ? undefined
        : { data: resolve(data), ...places(toDb ?? db, toStorage ?? storage) };
      return { ...result, startWith };
    },
    words({ startWith, ...result }) {
      if (!startWith) {
        return [copies(result), "To finish, stop the server and run this again without --files-only."];
      }
      const line = Object.entries(startWith).map(([name, value]) => `--${name} ${quoted(value)}`).join(" ");
      return [
        toStorage ? copies(result) : "",
        `Migrated ${count(result.instances, "instance")}. From now on, start the server with:`,
        `  ${PROGRAM} serve ${flags.config ? `--config ${quoted(flags.config)} ` : ""}${line}`,
        line.includes("***")
          ? "Leave out the *** and give PostgreSQL's password in PGPASSWORD, as every user can see a process's arguments."
          : "",
      ];
    },
  });
}
