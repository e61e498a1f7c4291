import { type Queryable, type Sql, sql } from "@gantry/db";
import type { DataSet } from "../data/data_set.ts";
import type { Keyword } from "../data/dictionary.ts";
import { type Query, uidCondition } from "./candidates.ts";
import { ArchiveError } from "./errors.ts";
import { indexText } from "./index_text.ts";
import { compileKey, keyValues } from "./matching/matcher.ts";
import { hasWildCard } from "./matching/wild_card.ts";
import type { Parts } from "./parts.ts";
import { type Attributes, LEVELS } from "./record.ts";
import { splitValues, UNIQUE_KEYS } from "./search.ts";
import { type InstanceRow, SELECT_INSTANCES } from "./stored_instance.ts";

/** The studies of a patient. A name or birth date, if given, tells apart two people who share the ID. */
async function studiesOfPatient(db: Queryable, identifier: DataSet): Promise<Sql> {
  const tests = (["PatientName", "PatientBirthDate"] as const).map((keyword) => {
    const key = identifier.element(keyword);
    const test = key && compileKey(key);
    return (study: Attributes) => !test || test(splitValues(study[keyword]));
  });
  const studies = await db.query<{ id: number; attributes: string }>(sql`
    select id, attributes from studies where patient_id = ${indexText(identifier.text("PatientID"))}`);
  const ids = studies.filter(({ attributes }) => tests.every((test) => test(JSON.parse(attributes)))).map((
    { id },
  ) => id);
  return ids.length === studies.length ? sql`1 = 1` : sql`s.id in (${sql.join([0, ...ids])})`;
}

const UID_COLUMNS: [Keyword, Sql][] = [["StudyInstanceUID", sql`s.uid`], ["SeriesInstanceUID", sql`r.uid`], [
  "SOPInstanceUID",
  sql`i.uid`,
]];
const PATIENT_COLUMNS: [Keyword, Sql][] = [["PatientID", sql`s.patient_id`], [
  "IssuerOfPatientID",
  sql`s.issuer`,
]];

/**
 * The condition for what a retrieval or a deletion names. Only the unique keys select (PS3.4 C.4.2.2.1), and the
 * one of the level must be there: a missing key never means everything.
 */
export async function selection(db: Queryable, { identifier, level }: Query): Promise<Sql> {
  const key = identifier.element(UNIQUE_KEYS[level]);
  const values = key ? keyValues(key) : [];
  if (values.length === 0 || values[0] === '""' || values.some(hasWildCard)) {
    throw new ArchiveError("INVALID_QUERY", `${level} level needs ${UNIQUE_KEYS[level]}, without wild cards`);
  }
  const conditions = UID_COLUMNS.slice(0, LEVELS.indexOf(level)).flatMap((column) =>
    uidCondition(identifier, column) ?? []
  );
  for (const [keyword, column] of PATIENT_COLUMNS) {
    const value = identifier.text(keyword);
    if (value && !hasWildCard(value)) {
      conditions.push(sql`${column} = ${value === '""' ? "" : indexText(value)}`);
    }
  }
  if (level === "PATIENT") conditions.push(await studiesOfPatient(db, identifier));
  return sql.join(conditions, sql` and `);
}

export async function selectInstances(parts: Parts, query: Query): Promise<InstanceRow[]> {
  const where = await selection(parts.db, query);
  return await parts.reader.query<InstanceRow>(
    sql`${SELECT_INSTANCES} where ${where} order by s.id + 0, r.id, i.id`,
  );
}
