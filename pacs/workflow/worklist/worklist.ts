import { type Database, type Queryable, sql } from "@gantry/db";
import { nameGroups } from "../../archive/matching/person_name.ts";
import { type DataSet, type DataSetInit, toDataSet } from "../../data/data_set.ts";
import { DicomError } from "../../data/errors.ts";
import { readDicom } from "../../data/part10.ts";
import {
  complete,
  type EntryStatus,
  randomId,
  splitSteps,
  STEP_SEQUENCE,
  stepOf,
  takeStatus,
  withChanges,
} from "./entry.ts";
import { withStandardDates } from "./check_values.ts";
import { invalidEntry, WorklistError } from "./errors.ts";
import { fromKeywords } from "./keywords.ts";
import {
  isClosed,
  type Link,
  type PerformedStep,
  performedStep,
  progressOf,
  STEP_COLUMNS,
  type StepRow,
} from "./progress.ts";
import { declareCharacterSet, type EntryRow, matches, momentOf } from "./query.ts";
import { exclusively, isStorable, pack, unpack } from "./tables.ts";

/** Of an entry, and of a file of them. */
export const MAX_ENTRY_SIZE = 256 << 10;
const MAX_STEPS_IN_FILE = 100;

/** One scheduled procedure step, with its patient and its order. */
export interface WorklistEntry {
  /** The archive's name for it, which is no DICOM attribute. */
  id: string;
  /** Set by the performed steps that refer to it, or by a `ScheduledProcedureStepStatus` that it is given. */
  status: EntryStatus;
  /** When it was made. */
  created: Date;
  /** When it or its status last changed. */
  updated: Date;
  /** What devices are told, without the status. */
  attributes: DataSet;
  /** What devices have reported of it, oldest first. */
  performedSteps: PerformedStep[];
}

/** Which of the matches to list. */
export interface WorklistListOptions {
  /** Also those that are completed, discontinued or canceled. Default false. */
  closed?: boolean;
  /** The latest start first. Default false. */
  descending?: boolean;
  /** How many to pass over. */
  offset?: number;
  /** How many to give at most. */
  limit?: number;
}

/** What an import did with one step of a file. */
export interface ImportedEntry {
  /** Whether the entry is new, was there in another form, or has been imported from the same content before. */
  outcome: "created" | "replaced" | "unchanged";
  /** The entry as it is now. */
  entry: WorklistEntry;
}

/** The Modality Worklist. A refusal is a `WorklistError`. */
export interface Worklist {
  /** Checks and adds an entry. A step's attributes may stand beside the patient's; missing IDs are made. */
  add(attributes: DataSet | DataSetInit): Promise<WorklistEntry>;
  /** Gives an entry other attributes. It keeps the IDs and the status that they leave out, unless the patient changes. */
  replace(id: string, attributes: DataSet | DataSetInit): Promise<WorklistEntry>;
  /** The same, but it keeps every other attribute too. One that is given empty is cleared. */
  update(id: string, changes: DataSet | DataSetInit): Promise<WorklistEntry>;
  /** Removes an entry, and gives it. Its performed steps stay. */
  remove(id: string): Promise<WorklistEntry>;
  /** One entry. */
  get(id: string): Promise<WorklistEntry>;
  /** The entries that match keys as a C-FIND would, in the order of their start. */
  list(keys?: DataSet | DataSetInit, options?: WorklistListOptions): Promise<WorklistEntry[]>;
  /** The answers to a C-FIND. `aeTitle` is the station of the entries that name none. */
  find(
    keys: DataSet | DataSetInit,
    options?: { aeTitle?: string; signal?: AbortSignal },
  ): AsyncIterable<DataSet>;
  /** Adds or updates an entry for each step of a `.wl` file, all or none. It is safe to repeat. */
  import(file: Uint8Array): Promise<ImportedEntry[]>;
}

function linkOf(entry: DataSet): Link {
  return {
    study_uid: entry.text("StudyInstanceUID"),
    step_id: stepOf(entry).text("ScheduledProcedureStepID"),
  };
}

function oneStep(attributes: DataSet | DataSetInit, { base }: { base?: DataSet } = {}): DataSet {
  const input = fromKeywords(attributes);
  if ((input.get(STEP_SEQUENCE)?.length ?? 0) <= 1) {
    return splitSteps(base ? withChanges(base, input) : input)[0];
  }
  throw invalidEntry(`${STEP_SEQUENCE} has several items; make an entry for each, with one StudyInstanceUID`);
}

export function checkFileSize(size: number): void {
  if (size > MAX_ENTRY_SIZE) throw invalidEntry(`the file passes the limit of ${MAX_ENTRY_SIZE} bytes`);
}

function stepsInFile(file: Uint8Array): DataSet[] {
  checkFileSize(file.length);
  try {
    const { dataSet } = readDicom(file, { limits: { inflatedSize: MAX_ENTRY_SIZE } });
    if ((dataSet.get(STEP_SEQUENCE)?.length ?? 0) <= MAX_STEPS_IN_FILE) return splitSteps(dataSet);
    throw invalidEntry(`the file has more than ${MAX_STEPS_IN_FILE} steps`);
  } catch (cause) {
    if (!(cause instanceof DicomError)) throw cause;
    const advice = cause.code === "NOT_DICOM" ? "; convert a text dump with DCMTK's dump2dcm" : "";
    throw new WorklistError("INVALID_ENTRY", cause.message + advice, { cause });
  }
}

async function digestOf(entry: DataSet): Promise<string> {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", pack(entry).slice())).toHex();
}

async function rowOf(db: Queryable, id: string): Promise<EntryRow> {
  const [row] = isStorable(id) ? await db.query<EntryRow>(sql`select * from worklist where id = ${id}`) : [];
  if (row) return row;
  throw new WorklistError("NOT_FOUND", `There is no worklist entry ${JSON.stringify(id.slice(0, 64))}`);
}

async function withProgress(db: Queryable, rows: EntryRow[]): Promise<WorklistEntry[]> {
  const steps: (StepRow & { entry: string })[] = [];
  for (let at = 0; at < rows.length; at += 500) {
    steps.push(
      ...await db.query<StepRow & { entry: string }>(sql`
        select w.id as entry, ${STEP_COLUMNS} from worklist w
        join performed_step_links l on l.study_uid = w.study_uid and l.step_id = w.step_id
        join performed_steps p on p.id = l.performed_id
        where w.id in (${sql.join(rows.slice(at, at + 500).map(({ id }) => id))}) order by p.id`),
    );
  }
  const byEntry = Map.groupBy(steps, ({ entry }) => entry);
  return rows.map((row) => ({
    id: row.id,
    status: row.status,
    created: new Date(row.created),
    updated: new Date(row.updated),
    attributes: unpack(row.attributes),
    performedSteps: byEntry.get(row.id)?.map(performedStep) ?? [],
  }));
}

async function entryOf(db: Queryable, id: string): Promise<WorklistEntry> {
  return (await withProgress(db, [await rowOf(db, id)]))[0];
}

/** Images of two patients in one study are the worst that a worklist can cause. */
async function checkStudy(tx: Queryable, { entry, id }: { entry: DataSet; id: string }): Promise<void> {
  const { study_uid, step_id } = linkOf(entry);
  const [other] = await tx.query<{ id: string; patient_id: string }>(sql`
    select id, patient_id from worklist where study_uid = ${study_uid} and id <> ${id}
      and (step_id = ${step_id} or patient_id <> ${entry.text("PatientID")}) limit 1`);
  if (!other) return;
  const fault = other.patient_id === entry.text("PatientID")
    ? "has the same StudyInstanceUID and ScheduledProcedureStepID"
    : "has this StudyInstanceUID under another PatientID";
  throw new WorklistError("CONFLICT", `Cannot use the entry: the entry ${other.id} ${fault}`);
}

/** Completes a checked entry and writes it, in place of `old` if there is one. */
async function write(
  tx: Queryable,
  entry: DataSet,
  { old, sibling, origin }: { old?: EntryRow; sibling?: DataSet; origin?: string } = {},
): Promise<WorklistEntry> {
  const stated = takeStatus(entry);
  // A device may have the old IDs already, and would put two patients' images in one study.
  const before = old && unpack(old.attributes);
  const same = before?.text("PatientID") === entry.text("PatientID") ? before : undefined;
  complete(entry, { same, sibling });
  const id = old?.id ?? randomId(), link = linkOf(entry), step = stepOf(entry), attributes = pack(entry);
  if (attributes.length > MAX_ENTRY_SIZE) {
    throw invalidEntry(`it has ${attributes.length} bytes, limit is ${MAX_ENTRY_SIZE}`);
  }
  await checkStudy(tx, { entry, id });
  const progress = await progressOf(tx, link);
  // A person may overrule the devices, as to schedule a discontinued step again. A file knows nothing of them.
  const byHand = old && !origin;
  const kept = old?.study_uid === link.study_uid && old.step_id === link.step_id ? old.status : progress;
  const status = (byHand ? stated ?? kept : progress ?? stated ?? kept) ?? "SCHEDULED";
  const [name, ...otherNames] = nameGroups(entry.text("PatientName"));
  const now = Date.now();
  await tx.execute(sql`delete from worklist where id = ${id}`);
  await tx.insertMany("worklist", [{
    id,
    ...link,
    status,
    closed: isClosed(status),
    moment: momentOf(step),
    patient_id: entry.text("PatientID"),
    name,
    other_names: otherNames.some(Boolean) ? 1 : 0,
    accession: entry.text("AccessionNumber"),
    procedure_id: entry.text("RequestedProcedureID"),
    modality: step.text("Modality"),
    origin: origin ?? old?.origin ?? null,
    created: old?.created ?? now,
    updated: now,
    attributes,
  }]);
  return await entryOf(tx, id);
}

async function importSteps(
  tx: Queryable,
  steps: { entry: DataSet; origin: string }[],
): Promise<ImportedEntry[]> {
  const results: ImportedEntry[] = [];
  for (const { entry, origin } of steps) {
    const [known] = await tx.query<EntryRow>(sql`select * from worklist where origin = ${origin}`);
    if (known) {
      results.push({ outcome: "unchanged", entry: await entryOf(tx, known.id) });
      continue;
    }
    const { study_uid, step_id } = linkOf(entry);
    // Another patient's entry is never replaced, nor another step of this file: both end in a conflict.
    const [found] = await tx.query<EntryRow>(sql`
      select * from worklist
      where study_uid = ${study_uid} and step_id = ${step_id} and patient_id = ${entry.text("PatientID")}`);
    const old = results.some((result) => result.entry.id === found?.id) ? undefined : found;
    results.push({
      outcome: old ? "replaced" : "created",
      entry: await write(tx, entry, { old, origin, sibling: results[0]?.entry.attributes }),
    });
  }
  return results;
}

/** The worklist in a database that has `WORKLIST_SCHEMA`. It holds no state, so any process may have one. */
export function worklistIn(db: Database): Worklist {
  return {
    async add(attributes) {
      const entry = oneStep(attributes);
      return await exclusively(db, (tx) => write(tx, entry));
    },
    async replace(id, attributes) {
      const entry = oneStep(attributes);
      return await exclusively(db, async (tx) => write(tx, entry, { old: await rowOf(tx, id) }));
    },
    update: (id, changes) =>
      exclusively(db, async (tx) => {
        const old = await rowOf(tx, id);
        return await write(tx, oneStep(changes, { base: unpack(old.attributes) }), { old });
      }),
    remove: (id) =>
      exclusively(db, async (tx) => {
        const entry = await entryOf(tx, id);
        await tx.execute(sql`delete from worklist where id = ${id}`);
        return entry;
      }),
    get: (id) => entryOf(db, id),
    async list(keys = {}, { offset = 0, limit = Infinity, closed, descending } = {}) {
      const rows: EntryRow[] = [];
      for await (const { row } of matches(db, withStandardDates(toDataSet(keys)), { closed, descending })) {
        if (rows.length >= limit) break;
        if (offset-- <= 0) rows.push(row);
      }
      return await withProgress(db, rows);
    },
    async *find(keys, { aeTitle, signal } = {}) {
      const identifier = toDataSet(keys);
      for await (const { answer } of matches(db, identifier, { aeTitle, signal })) {
        yield declareCharacterSet(answer, identifier);
      }
    },
    async import(file) {
      const steps = await Promise.all(
        stepsInFile(file).map(async (entry) => ({ entry, origin: await digestOf(entry) })),
      );
      return await exclusively(db, (tx) => importSteps(tx, steps));
    },
  };
}

/** What names an entry in the audit log. */
export function auditedEntry({ id, status, attributes }: WorklistEntry): Record<string, string> {
  return {
    entry: id,
    status,
    patientId: attributes.text("PatientID"),
    studyInstanceUid: attributes.text("StudyInstanceUID"),
  };
}
