import { type BatchResult, DbError, type Sql, sql } from "@gantry/db";
import { Queue } from "@gantry/thread";
import { storageError } from "./errors.ts";
import { indexText } from "./index_text.ts";
import { sortableDate, sortableMoment } from "./matching/date_time.ts";
import { nameGroups } from "./matching/person_name.ts";
import type { Parts } from "./parts.ts";
import type { InstanceRecord } from "./record.ts";
import { type Claim, commit, isClaimLost } from "./write_lock.ts";

export interface Insertion {
  /** False if the SOP Instance UID was there already; nothing has changed then. */
  inserted: boolean;
  /** The study is new, and its UID is known under another patient. */
  studyClash: boolean;
  /** The study is new, and its patient ID is known with another name or birth date. */
  patientClash: boolean;
}

const MAX_GROUP = 64;
const STATEMENTS_EACH = 5;

/** The database did not take a record's values, or the hook failed on them. Nothing was committed. */
export class Refusal extends Error {}

interface Entry {
  record: InstanceRecord;
  claim: Claim & { rebuilding?: boolean };
  done: PromiseWithResolvers<Insertion>;
}

function studyKey({ study }: InstanceRecord): { uid: string; id: string; issuer: string } {
  const { StudyInstanceUID: uid, PatientID = "", IssuerOfPatientID = "" } = study;
  return { uid, id: indexText(PatientID), issuer: indexText(IssuerOfPatientID) };
}

function insertStudy(record: InstanceRecord): Sql {
  const { study, study: { PatientName = "" }, image } = record;
  const { uid, id, issuer } = studyKey(record);
  const [name, ...otherGroups] = nameGroups(PatientName);
  const otherNames = otherGroups.some(Boolean) || PatientName.includes("\\");
  const patient = JSON.stringify([
    issuer,
    indexText(name || otherGroups.join("=")),
    sortableDate(study.PatientBirthDate ?? ""),
  ]);
  // Other patients of this issuer lie in two ranges of an index. `<>` would walk all of this patient's studies.
  const first = `[${JSON.stringify(issuer)},`;
  const last = `${first}~`;
  const moment = sortableMoment(study.StudyDate, study.StudyTime);
  return sql`
    insert into studies (uid, patient_id, issuer, patient, name, other_names, moment, accession, attributes)
    select ${uid}, ${id}, ${issuer}, ${patient}, ${indexText(name)}, ${+otherNames}, ${moment},
      ${indexText(study.AccessionNumber ?? "")}, ${JSON.stringify(study)}
    where not exists (select 1 from instances where uid = ${image.SOPInstanceUID})
    on conflict do nothing
    returning
      exists (select 1 from studies where uid = ${uid} and (patient_id <> ${id} or issuer <> ${issuer})) as study_clash,
      exists (select 1 from studies where patient_id = ${id} and patient > ${first} and patient < ${patient}) or
      exists (select 1 from studies where patient_id = ${id} and patient > ${patient} and patient < ${last})
        as patient_clash`;
}

/** Each statement does nothing if the instance is known, so insert-or-find needs no trip of its own. */
export function statementsFor(record: InstanceRecord): Sql[] {
  const { series, image, blob, length } = record;
  const { uid, id, issuer } = studyKey(record);
  const modality = indexText(series.Modality ?? "");
  const now = Date.now();
  return [
    insertStudy(record),
    sql`insert into series (study_id, uid, modality, instance_count, byte_count, attributes)
      select id, ${series.SeriesInstanceUID}, ${modality}, 1, ${length}, ${JSON.stringify(series)}
      from studies where uid = ${uid} and patient_id = ${id} and issuer = ${issuer}
        and not exists (select 1 from instances where uid = ${image.SOPInstanceUID})
      on conflict (uid, study_id) do update
      set instance_count = series.instance_count + 1, byte_count = series.byte_count + excluded.byte_count`,
    sql`insert into instances (series_id, uid, sop_class, transfer_syntax, blob, start, length, crc32, received, source, attributes)
      select r.id, ${image.SOPInstanceUID}, ${image.SOPClassUID}, ${record.transferSyntax}, ${blob}, ${record.start},
        ${length}, ${record.crc32}, ${now}, ${record.source}, ${JSON.stringify(image)}
      from studies s join series r on r.study_id = s.id
      where s.uid = ${uid} and s.patient_id = ${id} and s.issuer = ${issuer} and r.uid = ${series.SeriesInstanceUID}
      on conflict (uid) do nothing`,
    sql`insert into headers (instance_id, bytes)
      select id, ${record.header ?? null} from instances where blob = ${record.header ? blob : ""}`,
    sql`insert into changes (kind, time, study_uid, series_uid, instance_uid)
      select 'stored', ${now}, ${uid}, ${series.SeriesInstanceUID}, uid from instances where blob = ${blob}`,
  ];
}

/** By SQLSTATE's class 54, a value is past one of PostgreSQL's limits. */
function isAboutValues(error: unknown): boolean {
  return error instanceof DbError &&
    (["INVALID_VALUE", "UNIQUE", "NOT_NULL", "CHECK", "FOREIGN_KEY"].includes(error.code) ||
      /^54...$/.test(`${error.nativeCode}`));
}

/** Adds instances to the index. Those that arrive during a commit share the next one, and its one sync. */
export class IndexWriter implements AsyncDisposable {
  #parts: Parts;
  #queue = new Queue<Entry>({ capacity: 4 * MAX_GROUP });
  #running: Promise<void>;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#running = this.#run();
  }

  /** Resolves when the row is durable. It fails with a `Refusal` as the cause if the record itself is at fault. */
  async insert(record: InstanceRecord, claim: Entry["claim"]): Promise<Insertion> {
    const entry = { record, claim, done: Promise.withResolvers<Insertion>() };
    if (!this.#queue.tryEnqueue(entry)) await this.#queue.enqueue(entry);
    return await entry.done.promise;
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.#queue.stop();
    return this.#running;
  }

  async #run(): Promise<void> {
    for (let group; (group = await this.#queue.dequeueBatch(MAX_GROUP)).length > 0;) await this.#add(group);
  }

  async #add(group: Entry[]): Promise<void> {
    let results: BatchResult[];
    try {
      results = await this.#commit(group);
    } catch (cause) {
      // One record must not fail the others. After any other failure the commit may have happened, so it is not repeated.
      if (group.length > 1 && (cause instanceof Refusal || isClaimLost(cause))) {
        for (const entry of group) await this.#add([entry]);
      } else for (const { done } of group) done.reject(storageError("add the instance to the index", cause));
      return;
    }
    const news: InstanceRecord[] = [];
    group.forEach(({ record, claim, done }, i) => {
      const study = results[i * STATEMENTS_EACH].rows[0];
      const inserted = results[i * STATEMENTS_EACH + 2].changes > 0;
      if (inserted && !claim.rebuilding) news.push(record);
      done.resolve({
        inserted,
        studyClash: Boolean(study?.study_clash),
        patientClash: Boolean(study?.patient_clash && record.study.PatientID),
      });
    });
    try {
      if (news.length) this.#parts.hook?.committed?.(news);
    } catch (error) {
      this.#parts.log.error("The work that follows a store has failed", { error });
    }
  }

  async #commit(group: Entry[]): Promise<BatchResult[]> {
    const { db, hook } = this.#parts;
    const refusal = (cause: unknown) => new Refusal((cause as Error).message, { cause });
    let statements: Sql[];
    try {
      statements = group.flatMap(({ record }) => statementsFor(record));
      const news = hook ? group.filter(({ claim }) => !claim.rebuilding).map(({ record }) => record) : [];
      if (news.length) statements.push(...hook!.statements(news));
    } catch (cause) {
      throw refusal(cause);
    }
    return await commit(db, statements, { claims: new Set(group.map(({ claim }) => claim)) })
      .catch((cause) => Promise.reject(isAboutValues(cause) ? refusal(cause) : cause));
  }
}
