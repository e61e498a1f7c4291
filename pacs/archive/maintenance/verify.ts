import { Buffer } from "node:buffer";
import { posix, resolve } from "node:path";
import { sql } from "@gantry/db";
import { isConflictKey } from "../conflicts.ts";
import { ArchiveError } from "../errors.ts";
import { indexText } from "../index_text.ts";
import type { InstanceRecord } from "../record.ts";
import { readStatistics } from "../totals.ts";
import { checkCounts, integrityProblems, REINDEX } from "./check_index.ts";
import {
  expectedSize,
  type Flaw,
  flawInSize,
  inspect,
  type Inspection,
  isImageKey,
  isTemporaryKey,
  RESEND,
} from "./inspect.ts";
import {
  inOrder,
  isConflictOnItsWay,
  isCorruption,
  isListed,
  type Listed,
  listedConflicts,
  SETTLING_TIME,
  sizesIn,
  type StoredFile,
  unlistedFiles,
  withoutRows,
} from "./listing.ts";
import { openBeside, perform, type Site } from "./site.ts";
import { type MaintenanceOptions, Task } from "./task.ts";

/** How to verify an archive. */
export interface VerifyOptions extends MaintenanceOptions {
  /** Goes by the names and sizes of the files, and reads none that the index lists. Default false. */
  quick?: boolean;
}

/** What `verifyArchive` went through. */
export interface VerifyResult {
  /** The instances and conflicts that were checked. */
  files: number;
  /** Files that are arriving, or that recovery is going to settle. They are no problem. */
  pending: number;
  /** How many findings there were. */
  problems: number;
}

/** How long a file may take to arrive. */
const ARRIVING_TIME = 24 * 3_600_000;

const selectRows = (quick: boolean) =>
  sql`
    select i.blob, i.uid, i.received, i.start, i.length, i.crc32, i.sop_class, i.transfer_syntax, i.source,
      i.attributes, r.uid as series_uid, s.uid as study_uid, s.patient_id, s.issuer,
      ${quick ? sql`null` : sql`(select bytes from headers where instance_id = i.id)`} as header
    from instances i left join series r on r.id = i.series_id left join studies s on s.id = r.study_id`;

/** The names, never the values: some are a patient's. */
function differences(row: Listed, record: InstanceRecord): string[] {
  const { image, study, start, length, crc32, source } = record;
  const columns: Record<string, unknown> = { ...row };
  const expected = {
    uid: image.SOPInstanceUID,
    ...!isConflictKey(row.blob) && {
      start,
      length,
      crc32,
      source,
      sop_class: image.SOPClassUID,
      transfer_syntax: record.transferSyntax,
      attributes: JSON.stringify(image),
      series_uid: record.series.SeriesInstanceUID,
      study_uid: study.StudyInstanceUID,
      patient_id: indexText(study.PatientID ?? ""),
      issuer: indexText(study.IssuerOfPatientID ?? ""),
    },
  };
  const names = Object.entries(expected).filter(([name, value]) => columns[name] !== value).map(([name]) =>
    name
  );
  // Without a copy the file is read, which is as good.
  const copy = columns.header;
  if (copy && !(copy instanceof Uint8Array && record.header && Buffer.compare(copy, record.header) === 0)) {
    names.push("the copy of its header");
  }
  return names;
}

class Verification {
  files = 0;
  pending = 0;
  #site: Site;
  #task: Task;
  #quick: boolean;
  #sizeOf: (key: string) => Promise<number | undefined>;

  constructor(site: Site, { task, quick }: { task: Task; quick: boolean }) {
    this.#site = site;
    this.#task = task;
    this.#quick = quick;
    this.#sizeOf = sizesIn(site.blobs);
  }

  async run(): Promise<void> {
    const { db } = this.#site;
    const task = this.#task;
    const { instances, conflicts } = await readStatistics(db);
    task.total = instances + conflicts;
    const rows = inOrder<Listed>(db, { select: selectRows(this.#quick), by: "i.blob" });
    for (const listed of [rows, listedConflicts(db)]) {
      await task.each(listed, (row) => this.#checkListed(row));
    }
    await task.each(unlistedFiles(this.#site, task.signal), (file) => this.#checkUnlisted(file));
    await checkCounts(db, task);
  }

  async #checkListed(row: Listed): Promise<void> {
    const { db } = this.#site;
    let flaw = await this.#flawOf(row);
    // A row goes before its file does. So a flaw is real if the row is still there after it was seen.
    if (flaw && !await isListed(db, row.blob)) flaw = undefined;
    if (flaw?.kind === "missing" && isConflictKey(row.blob)) {
      if (await isConflictOnItsWay(db, row)) [flaw, this.pending] = [undefined, this.pending + 1];
      else flaw = await this.#flawOf(row);
    }
    if (flaw) {
      const remedy = flaw.kind === "mismatch"
        ? REINDEX
        : flaw.kind === "unreadable"
        ? "check the disk and the file's permissions, and verify again"
        : `${RESEND}; if it is lost for good, gantry reindex drops its row`;
      this.#task.find({ ...flaw, file: row.blob, uid: row.uid, remedy });
    }
    this.files++;
    this.#task.advance();
  }

  async #flawOf(row: Listed): Promise<Flaw | undefined> {
    if (!isImageKey(row.blob) && !isConflictKey(row.blob)) {
      return { kind: "mismatch", problem: "its row names no file of the archive" };
    }
    if (this.#quick) {
      return flawInSize(
        await this.#sizeOf(row.blob) ?? await this.#site.blobs.size(row.blob),
        expectedSize(row),
      );
    }
    const { record, flaw } = await this.#inspect(row);
    const names = record ? differences(row, record) : [];
    if (names.includes("transfer_syntax")) {
      // No checksum covers the header, and `reindex` would put its word in place of the row's.
      const problem = `its header names the transfer syntax ${
        record!.transferSyntax
      }, and its row ${row.transfer_syntax}`;
      return { kind: "damaged", problem };
    }
    return names.length
      ? { kind: "mismatch", problem: `its row and its file differ in ${names.join(", ")}` }
      : flaw;
  }

  /** One bad sector must not hide what comes after it. A store that has gone altogether ends the run. */
  async #inspect(file: Partial<Listed> & { blob: string }): Promise<Inspection> {
    const { blobs } = this.#site;
    try {
      return await inspect(blobs, file, this.#task);
    } catch (error) {
      if (!(error instanceof ArchiveError)) throw error;
      await blobs.list("");
      return { flaw: { kind: "unreadable", problem: error.message } };
    }
  }

  async #checkUnlisted(file: StoredFile): Promise<void> {
    const { db, blobs } = this.#site;
    const { key } = file;
    const temporary = isTemporaryKey(key);
    // In this order: once a segment is sealed, its files have their rows or are gone; and a file leaves `trash` last.
    const open = await db.query(
      sql`select 1 from segments where prefix = ${posix.dirname(key)} and sealed = 0`,
    );
    if ((await withoutRows(db, [file])).length === 0) return;
    const age = Date.now() - file.modified;
    if (open.length && (temporary ? age < ARRIVING_TIME : isImageKey(key) && age < SETTLING_TIME)) {
      return void this.pending++;
    }
    // An incomplete upload is listed, and has no size.
    const there = temporary
      ? (await blobs.list(posix.dirname(key))).includes(posix.basename(key))
      : await blobs.size(key) !== undefined;
    if (!there) return;
    if (!isImageKey(key) && !isConflictKey(key)) {
      const problem = temporary ? "a file that never arrived in full" : "a file that Gantry did not write";
      const remedy = temporary
        ? `remove it, or ${REINDEX}`
        : "move it away; gantry import takes in a DICOM file";
      return this.#task.find({ kind: "stray", file: key, problem, remedy });
    }
    const { record, flaw } = await this.#inspect({ blob: key });
    if (flaw?.kind === "missing") return;
    const problem = `the index does not list the file${flaw ? `, and ${flaw.problem}` : ""}`;
    this.#task.find({
      kind: "unindexed",
      file: key,
      uid: record?.image.SOPInstanceUID,
      problem,
      remedy: REINDEX,
    });
  }
}

/**
 * Checks the files, their checksums and the index of an archive against each other. It changes nothing, and a
 * server may be running.
 *
 * ```ts
 * import { openArchive, verifyArchive } from "@gantry/pacs/archive";
 *
 * const folder = await Deno.makeTempDir();
 * await (await openArchive(folder)).close();
 * const { problems } = await verifyArchive(folder, { onFinding: ({ uid, problem }) => console.log(uid, problem) });
 * console.log(problems);
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export function verifyArchive(folder: string, options: VerifyOptions = {}): Promise<VerifyResult> {
  return perform("verify the archive", options, async (resources) => {
    const task = new Task(options);
    const remedy = options.db ? "see to the PostgreSQL server, then run gantry reindex" : REINDEX;
    const findDamage = (text: string) =>
      task.find({ kind: "database", problem: `the index is damaged: ${text}`, remedy });
    let verification: Verification | undefined;
    try {
      const site = await openBeside(resolve(folder), { ...options, resources });
      (await integrityProblems(site.db, options)).forEach(findDamage);
      verification = new Verification(site, { task, quick: options.quick ?? false });
      await verification.run();
    } catch (error) {
      if (!isCorruption(error)) throw error;
      findDamage(`${(error as Error).message}; not all was checked`);
    }
    return { files: verification?.files ?? 0, pending: verification?.pending ?? 0, problems: task.problems };
  });
}
