import { type Database, type Queryable, type Sql, sql } from "@gantry/db";
import { ATTRIBUTES } from "../../data/attributes.ts";
import type { DataSet } from "../../data/data_set.ts";
import type { Keyword } from "../../data/dictionary.ts";
import type { StepMessage } from "../../dimse/handlers.ts";
import { DimseError, Status } from "../../dimse/status.ts";
import { WorklistError } from "./errors.ts";
import {
  isClosed,
  type Link,
  type PerformedStep,
  performedStep,
  progressOf,
  STEP_COLUMNS,
  type StepRow,
  type StepStatus,
} from "./progress.ts";
import { exclusively, isStorable, pack, unpack } from "./tables.ts";

export const STEP_STATUSES: readonly StepStatus[] = ["IN PROGRESS", "COMPLETED", "DISCONTINUED"];
const STATUS = "PerformedProcedureStepStatus";
/** Twice the longest message, so that updates cannot grow a step without end. */
const MAX_STEP_SIZE = 8 << 20;
const MAX_LINKS = 1000;
/** PS3.4 table F.7.2-2 */
const NO_LONGER_UPDATED = 0xa710;

/** PS3.4 table F.7.2-1: what N-SET may not change, beside the patient's group. */
const FIXED = new Set<number>(([
  "ScheduledStepAttributesSequence",
  "ReferencedPatientSequence",
  "AdmissionID",
  "IssuerOfAdmissionIDSequence",
  "ServiceEpisodeID",
  "IssuerOfServiceEpisodeIDSequence",
  "ServiceEpisodeDescription",
  "PerformedProcedureStepID",
  "PerformedStationAETitle",
  "PerformedStationName",
  "PerformedLocation",
  "PerformedProcedureStepStartDate",
  "PerformedProcedureStepStartTime",
  "Modality",
  "StudyID",
] satisfies Keyword[]).map((keyword) => ATTRIBUTES[keyword][0]));

/** A performed step with the IDs of the entries that it refers to. An unscheduled one has none. */
export type ListedStep = PerformedStep & { entries: string[] };

export interface StepFilter {
  status?: StepStatus;
  /** Only those that refer to an entry, or only those that refer to none. */
  scheduled?: boolean;
  offset?: number;
  limit?: number;
}

function statusIn(attributes: DataSet): StepStatus | undefined {
  const stated = attributes.text(STATUS);
  const status = STEP_STATUSES.find((one) => one === stated);
  if (status || !stated) return status;
  throw new DimseError(
    Status.InvalidAttributeValue,
    "The status must be IN PROGRESS, COMPLETED or DISCONTINUED",
  );
}

function linksIn(attributes: DataSet): Link[] {
  const items = attributes.get("ScheduledStepAttributesSequence") ?? [];
  if (items.length > MAX_LINKS) {
    throw new DimseError(
      Status.ResourceLimitation,
      `A step may refer to ${MAX_LINKS} scheduled ones at most`,
    );
  }
  const links = items
    .map((item) => ({
      study_uid: item.text("StudyInstanceUID"),
      step_id: item.text("ScheduledProcedureStepID"),
    }))
    .filter((link) => Object.values(link).every((text) => text && text.length <= 64 && isStorable(text)));
  return [...new Map(links.map((link) => [JSON.stringify(link), link])).values()];
}

function columnsOf(attributes: DataSet): { summary: string; attributes: Uint8Array } {
  const bytes = pack(attributes);
  if (bytes.length > MAX_STEP_SIZE) {
    throw new DimseError(
      Status.ResourceLimitation,
      `The step would pass the limit of ${MAX_STEP_SIZE} bytes`,
    );
  }
  const series = attributes.get("PerformedSeriesSequence") ?? [];
  const lists = series.flatMap((item) => [
    item.get("ReferencedImageSequence"),
    item.get("ReferencedNonImageCompositeSOPInstanceSequence"),
  ]);
  const [reason] = attributes.get("PerformedProcedureStepDiscontinuationReasonCodeSequence") ?? [];
  const short = (text = "") => text.slice(0, 256);
  const summary = {
    patientName: short(attributes.text("PatientName")),
    patientId: short(attributes.text("PatientID")),
    modality: short(attributes.text("Modality")),
    description: short(attributes.text("PerformedProcedureStepDescription")),
    reason: short(reason?.text("CodeMeaning")),
    series: series.length,
    instances: lists.reduce((sum, list) => sum + (list?.length ?? 0), 0),
  };
  return { summary: JSON.stringify(summary), attributes: bytes };
}

function linksOf(tx: Queryable, id: number): Promise<Link[]> {
  return tx.query<Link>(sql`select study_uid, step_id from performed_step_links where performed_id = ${id}`);
}

async function showProgress(tx: Queryable, links: Link[]): Promise<void> {
  for (const link of links) {
    const status = await progressOf(tx, link) ?? "SCHEDULED";
    await tx.execute(sql`
      update worklist set status = ${status}, closed = ${isClosed(status)}, updated = ${Date.now()}
      where study_uid = ${link.study_uid} and step_id = ${link.step_id}`);
  }
}

async function rowOf(db: Queryable, uid: string): Promise<StepRow & { attributes: Uint8Array } | undefined> {
  if (!isStorable(uid)) return undefined;
  return (await db.query<StepRow & { attributes: Uint8Array }>(
    sql`select * from performed_steps where uid = ${uid}`,
  ))[0];
}

function notFound(uid: string): WorklistError {
  return new WorklistError("NOT_FOUND", `There is no performed step ${JSON.stringify(uid.slice(0, 64))}`);
}

const ENTRIES: Sql = sql`
  performed_step_links l join worklist w on w.study_uid = l.study_uid and w.step_id = l.step_id`;

async function withEntries(db: Queryable, rows: StepRow[]): Promise<ListedStep[]> {
  const entries = await db.query<{ id: string; performed_id: number }>(sql`
    select w.id, l.performed_id from ${ENTRIES}
    where l.performed_id in (${sql.join([0, ...rows.map(({ id }) => id)])}) order by w.moment, w.id`);
  const byStep = Map.groupBy(entries, ({ performed_id }) => performed_id);
  return rows.map((row) => ({
    ...performedStep(row),
    entries: byStep.get(row.id)?.map(({ id }) => id) ?? [],
  }));
}

/** The Modality Performed Procedure Steps of PS3.4 F.7, in a database that has `WORKLIST_SCHEMA`. */
export class PerformedSteps {
  #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  /** N-CREATE. A refusal is a `DimseError`. */
  async create({ sopInstanceUid: uid, attributes }: StepMessage, aeTitle: string): Promise<void> {
    if (!/^[\d.]{1,64}$/.test(uid)) {
      throw new DimseError(Status.InvalidSopInstance, "The step's UID is no UID");
    }
    const status = statusIn(attributes);
    if (!status) throw new DimseError(Status.MissingAttribute, `${STATUS} is missing`);
    if (status !== "IN PROGRESS") {
      throw new DimseError(Status.InvalidAttributeValue, "A step is created with the status IN PROGRESS");
    }
    const links = linksIn(attributes), columns = columnsOf(attributes), now = Date.now();
    await exclusively(this.#db, async (tx) => {
      const [row] = await tx.query<{ id: number }>(sql`
        insert into performed_steps (uid, status, source, created, updated, summary, attributes)
        values (${uid}, ${status}, ${aeTitle}, ${now}, ${now}, ${columns.summary}, ${columns.attributes})
        on conflict (uid) do nothing returning id`);
      if (!row) throw new DimseError(Status.DuplicateSopInstance, "A step with this UID exists");
      await tx.insertMany("performed_step_links", links.map((link) => ({ ...link, performed_id: row.id })));
      await showProgress(tx, links);
    });
  }

  /** N-SET. A refusal is a `DimseError`. */
  async update({ sopInstanceUid, attributes: changes }: StepMessage): Promise<void> {
    await exclusively(this.#db, async (tx) => {
      const row = await rowOf(tx, sopInstanceUid);
      if (!row) throw new DimseError(Status.NoSuchSopInstance, "No step has this UID");
      if (row.status !== "IN PROGRESS") {
        const comment = "Performed Procedure Step Object may no longer be updated";
        throw new DimseError(Status.ProcessingFailure, comment, { errorId: NO_LONGER_UPDATED });
      }
      const status = statusIn(changes) ?? row.status;
      const merged = unpack(row.attributes);
      // Devices send the whole step again. Refusing what is fixed would leave the step in progress for ever.
      for (const change of changes) {
        if (!FIXED.has(change.tag) && change.tag >>> 16 !== 0x10) merged.add(change);
      }
      const { summary, attributes } = columnsOf(merged.set(STATUS, status));
      await tx.execute(sql`
        update performed_steps
        set status = ${status}, updated = ${Date.now()}, summary = ${summary}, attributes = ${attributes}
        where id = ${row.id}`);
      if (status !== row.status) await showProgress(tx, await linksOf(tx, row.id));
    });
  }

  /** The newest first. */
  async list({ status, scheduled, offset = 0, limit = 100 }: StepFilter = {}): Promise<ListedStep[]> {
    const linked = sql`exists (select 1 from ${ENTRIES} where l.performed_id = p.id)`;
    const rows = await this.#db.query<StepRow>(sql`
      select ${STEP_COLUMNS} from performed_steps p
      where ${status ? sql`p.status = ${status}` : sql`true`}
        and ${scheduled === undefined ? sql`true` : scheduled ? linked : sql`not ${linked}`}
      order by p.id desc limit ${limit} offset ${offset}`);
    return await withEntries(this.#db, rows);
  }

  async get(sopInstanceUid: string): Promise<ListedStep & { attributes: DataSet }> {
    const row = await rowOf(this.#db, sopInstanceUid);
    if (!row) throw notFound(sopInstanceUid);
    const [step] = await withEntries(this.#db, [row]);
    return { ...step, attributes: unpack(row.attributes) };
  }

  /** Forgets a step, as one that was reported for the wrong entry. Its entries go by the steps that are left. */
  remove(sopInstanceUid: string): Promise<ListedStep> {
    return exclusively(this.#db, async (tx) => {
      const row = await rowOf(tx, sopInstanceUid);
      if (!row) throw notFound(sopInstanceUid);
      const [step] = await withEntries(tx, [row]);
      const links = await linksOf(tx, row.id);
      await tx.execute(sql`delete from performed_step_links where performed_id = ${row.id}`);
      await tx.execute(sql`delete from performed_steps where id = ${row.id}`);
      await showProgress(tx, links);
      return step;
    });
  }
}
