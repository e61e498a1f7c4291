import { type Queryable, sql } from "@gantry/db";
import { type EntryStatus, OPEN_STATUSES } from "./entry.ts";

/** The state of a performed step (PS3.4 F.7.2). The last two are final. */
export type StepStatus = "IN PROGRESS" | "COMPLETED" | "DISCONTINUED";

/** What ties a performed step to an entry. The UID cannot be guessed, so only who has seen the entry can name it. */
export interface Link {
  study_uid: string;
  step_id: string;
}

/** What a device has reported of its work, in short. Text that it left out is empty. */
export interface PerformedStep {
  /** The step's own UID. */
  sopInstanceUid: string;
  /** Its state. */
  status: StepStatus;
  /** The calling AE title of the device. */
  aeTitle: string;
  /** When it was first reported. */
  created: Date;
  /** When it was last changed. */
  updated: Date;
  /** Whom the device examined. */
  patientName: string;
  /** That patient's ID. */
  patientId: string;
  /** Its modality. */
  modality: string;
  /** The Performed Procedure Step Description. */
  description: string;
  /** Why it was discontinued. */
  reason: string;
  /** How many series it lists. */
  series: number;
  /** How many instances they list. */
  instances: number;
}

export interface StepRow {
  id: number;
  uid: string;
  status: StepStatus;
  source: string;
  created: number;
  updated: number;
  summary: string;
}

export const STEP_COLUMNS = sql`p.id, p.uid, p.status, p.source, p.created, p.updated, p.summary`;

export function performedStep(row: StepRow): PerformedStep {
  return {
    sopInstanceUid: row.uid,
    status: row.status,
    aeTitle: row.source,
    created: new Date(row.created),
    updated: new Date(row.updated),
    ...JSON.parse(row.summary),
  };
}

export function isClosed(status: string): 0 | 1 {
  return OPEN_STATUSES.some((open) => open === status) ? 0 : 1;
}

/** The status that an entry's performed steps give it, if it has any. */
export async function progressOf(db: Queryable, link: Link): Promise<EntryStatus | undefined> {
  const steps = await db.query<{ status: StepStatus }>(sql`
    select p.status from performed_step_links l join performed_steps p on p.id = l.performed_id
    where l.study_uid = ${link.study_uid} and l.step_id = ${link.step_id}
    order by case p.status when 'DISCONTINUED' then 1 else 0 end, p.id desc limit 1`);
  // The newest decides, since a device that crashed never ends its step. One that was given up undoes no other.
  const status = steps[0]?.status;
  return status === "IN PROGRESS" ? "STARTED" : status;
}
