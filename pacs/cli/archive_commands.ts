import { join } from "node:path";
import { openArchive } from "../archive/open_archive.ts";
import { ArchiveError } from "../archive/errors.ts";
import { indexedKeys } from "../archive/search.ts";
import { ATTRIBUTES } from "../data/attributes.ts";
import type { DataSet } from "../data/data_set.ts";
import { fileChunks } from "../data/instance.ts";
import { safeName, saveFile } from "../files/save.ts";
import { openDepartment } from "../server/department.ts";
import {
  type ArchiveFlags,
  commandAudit,
  commandLog,
  openCommandAudit,
  settingsForWriting,
  tellIfNew,
} from "./index_access.ts";
import { Intake } from "./intake.ts";
import { parseKeys } from "./keys.ts";
import { complain, count, Exit, interruption, PROGRAM, progress, reasonOf, report } from "./output.ts";

/** Enough for their commits to be shared. */
const PARALLEL_STORES = 8;

export async function importFiles(paths: string[], flags: ArchiveFlags): Promise<void> {
  const settings = await settingsForWriting(flags);
  await tellIfNew(settings);
  await using log = commandLog();
  await using department = await openDepartment(settings, { log, kind: "commands" })
    .catch((cause) => {
      if (cause.code !== "IN_USE") throw cause;
      throw new ArchiveError(
        "IN_USE",
        `${cause.message}; while the server runs, send the files with \`${PROGRAM} store\``,
        { cause },
      );
    });
  const { archive, trail } = department;
  const audit = commandAudit(trail);
  using stop = interruption();
  const intake = new Intake();
  const done = { imported: 0, duplicates: 0, conflicts: 0 };
  const running = new Map<string, Promise<void>>();
  let fatal: unknown;
  for await (const instance of intake.instances(paths)) {
    const { sopInstanceUid, path } = instance;
    // Of two files with one UID, the first in order is the one that keeps it.
    await running.get(sopInstanceUid);
    if (running.size >= PARALLEL_STORES) await Promise.race(running.values());
    if (fatal || stop.signal.aborted) break;
    running.set(
      sopInstanceUid,
      archive.store(instance).then(({ outcome, warnings, studyInstanceUid }) => {
        audit({ event: "store", via: "gantry import", what: { studyInstanceUid, sopInstanceUid, outcome } });
        done[outcome === "duplicate" ? "duplicates" : outcome === "conflict" ? "conflicts" : "imported"]++;
        if (outcome === "conflict") {
          intake.warn(path, "Another data set has its SOP Instance UID; it is kept aside");
        }
        if (outcome === "stored") { for (const warning of warnings) intake.warn(path, warning); }
        progress(`Imported ${done.imported}, ${done.duplicates} already there`);
      }, (error) => {
        // The next file would fare no better.
        if (error instanceof ArchiveError) fatal ??= error;
        audit({ event: "refuse", via: "gantry import", what: { sopInstanceUid, reason: reasonOf(error) } });
        intake.fail(path, error);
      }).finally(() => running.delete(sopInstanceUid)),
    );
  }
  await Promise.all(running.values());
  const words = [`Imported ${count(done.imported, "instance")}`];
  if (done.duplicates) words.push(`${done.duplicates} already there`);
  if (done.conflicts) words.push(`${done.conflicts} kept aside`);
  intake.finish(flags, { done, words });
  if (fatal) complain("Stopped early; run it again when the archive's disk is in order.");
  stop.signal.throwIfAborted();
}

/** The highest level that knows all the keys. At a higher one, only the first instance would be asked. */
function levelFor(identifier: DataSet): "STUDY" | "SERIES" | "IMAGE" {
  const knowsAll = (level: "STUDY" | "SERIES") => {
    const tags = indexedKeys(level).map((keyword): number => ATTRIBUTES[keyword][0]);
    return [...identifier].every(({ tag, empty }) => empty || tags.includes(tag));
  };
  return (["STUDY", "SERIES"] as const).find(knowsAll) ?? "IMAGE";
}

export async function exportFiles(keys: string[], flags: ArchiveFlags & { out: string }): Promise<void> {
  const identifier = parseKeys(keys);
  const settings = await settingsForWriting(flags);
  const level = levelFor(identifier);
  for (const keyword of ["PatientID", "IssuerOfPatientID"] as const) {
    if (!identifier.has(keyword)) identifier.set(keyword, null);
  }
  await using archive = await openArchive(settings.data, { ...settings, readOnly: true });
  await using auditing = await openCommandAudit(settings);
  using stop = interruption();
  const failures = [];
  const written = new Set<string>();
  for await (const match of archive.find(identifier, { level, signal: stop.signal })) {
    const instances = await archive.retrieve(match, { level });
    const what = {
      studyInstanceUid: match.text("StudyInstanceUID"),
      instances: instances.length,
      to: flags.out,
    };
    auditing.audit({ event: "retrieve", via: "gantry export", what });
    for (const instance of instances) {
      stop.signal.throwIfAborted();
      const { studyInstanceUid, seriesInstanceUid, sopInstanceUid } = instance;
      try {
        await saveFile(
          join(flags.out, ...[studyInstanceUid, seriesInstanceUid, sopInstanceUid].map(safeName)) + ".dcm",
          fileChunks(instance),
        );
        progress(`Exported ${written.add(sopInstanceUid).size}`);
      } catch (error) {
        if (!(error instanceof ArchiveError)) throw error;
        failures.push({ sopInstanceUid, reason: reasonOf(error) });
        complain(`${sopInstanceUid}: ${reasonOf(error)}`);
      }
    }
  }
  const exported = written.size;
  const failed = failures.length;
  if (exported + failed === 0) complain("Nothing matches.");
  report(flags, {
    data: { exported, failed, failures },
    words: `Exported ${count(exported, "instance")} to ${flags.out}${failed ? `, ${failed} failed` : ""}.`,
  });
  if (failed || !exported) Deno.exitCode = Exit.failed;
}
