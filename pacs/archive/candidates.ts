import { type Sql, sql } from "@gantry/db";
import type { DataSet } from "../data/data_set.ts";
import { isAscii } from "../data/character_set.ts";
import type { Keyword } from "../data/dictionary.ts";
import { indexPrefix, indexText, indexUid } from "./index_text.ts";
import { parseRange } from "./matching/date_time.ts";
import { invalidKey, keyValues } from "./matching/matcher.ts";
import { namePrefix } from "./matching/person_name.ts";
import { hasWildCard } from "./matching/wild_card.ts";
import type { Index } from "./parts.ts";
import { type Level, LEVELS } from "./record.ts";
import { readStatistics } from "./totals.ts";

// SQL only narrows the search, by the indexed columns, to a superset of the matches. The matcher decides.

/** Below the number of values that SQLite binds. */
const MAX_UIDS = 10_000;
const PAGE_SIZE = 500;
/** How many rows are sorted at a time, by their keys alone, when no index gives their order. */
const RUN_SIZE = 50_000;

export interface CandidateRow {
  /** Of the row at the level of the query; of the last study for a patient. */
  id: number;
  study_id: number;
  moment: string;
  patient_id: string;
  patient: string;
  study: string;
  series?: string;
  instance_count?: number;
  image?: string;
  transfer_syntax?: string;
}

/** The place of a row in the order of a search. */
type Key = Pick<CandidateRow, "id" | "moment">;

function valuesOf(identifier: DataSet, keyword: Keyword): string[] {
  const key = identifier.element(keyword);
  const values = key ? keyValues(key) : [];
  return values[0] === '""' ? [] : values;
}

function startsWith(column: Sql, prefix: string): Sql {
  const start = indexPrefix(prefix);
  return sql`${column} >= ${start} and ${column} < ${start + "\u{10ffff}"}`;
}

/** A condition on a UID column; `undefined` if the key is universal. */
export function uidCondition(identifier: DataSet, [keyword, column]: [Keyword, Sql]): Sql | undefined {
  const uids = valuesOf(identifier, keyword);
  if (uids.length > MAX_UIDS) {
    throw invalidKey(identifier.element(keyword)!, `lists more than ${MAX_UIDS} UIDs`);
  }
  return uids.length ? sql`${column} in (${sql.join(uids.map(indexUid))})` : undefined;
}

function textCondition(identifier: DataSet, [keyword, column]: [Keyword, Sql]): Sql | undefined {
  const [value, ...others] = valuesOf(identifier, keyword);
  // Other text has more than one spelling in Unicode.
  if (!value || others.length || !isAscii(value)) return undefined;
  if (!hasWildCard(value)) return sql`${column} = ${indexText(value)} and ${column} <> ''`;
  const prefix = value.split(/[*?]/)[0];
  return prefix ? sql`${startsWith(column, prefix)} and ${column} <> ''` : undefined;
}

function dateCondition(identifier: DataSet): Sql | undefined {
  const dates = valuesOf(identifier, "StudyDate");
  const { from, to } = (dates.length === 1 && parseRange(dates[0], "DA")) || {};
  return (from || to) && sql`s.moment between ${from?.digits ?? "0"} and ${(to?.digits ?? "") + "~"}`;
}

function studyConditions({ identifier, level, fuzzy }: Query): (Sql | undefined)[] {
  const names = valuesOf(identifier, "PatientName");
  const prefix = names.length === 1 && !fuzzy ? namePrefix(names[0]) : "";
  const patient = [
    textCondition(identifier, ["PatientID", sql`s.patient_id`]),
    prefix ? sql`(${startsWith(sql`s.name`, prefix)} or s.other_names = 1)` : undefined,
  ];
  return level === "PATIENT" ? patient : [
    ...patient,
    uidCondition(identifier, ["StudyInstanceUID", sql`s.uid`]),
    textCondition(identifier, ["AccessionNumber", sql`s.accession`]),
    dateCondition(identifier),
  ];
}

/** The UIDs of lower levels select the studies or series that contain them. */
function lowerConditions({ identifier, level }: Query): (Sql | undefined)[] {
  const series = uidCondition(identifier, ["SeriesInstanceUID", sql`r.uid`]);
  const image = uidCondition(identifier, ["SOPInstanceUID", sql`i.uid`]);
  if (level === "IMAGE") return [series, image];
  if (level === "SERIES") {
    return [series, image && sql`r.id in (select i.series_id from instances i where ${image})`];
  }
  return level === "PATIENT" ? [] : [
    series && sql`s.id in (select r.study_id from series r where ${series})`,
    image &&
    sql`s.id in (select r.study_id from instances i join series r on r.id = i.series_id where ${image})`,
  ];
}

export interface Query {
  identifier: DataSet;
  level: Level;
  fuzzy?: boolean;
}

/** The `from` and `where` of a query. */
function sourceOf(query: Query): { tables: Sql; source: Sql; conditions: Sql[] } {
  const depth = LEVELS.indexOf(query.level);
  const conditions = [...studyConditions(query), ...lowerConditions(query)].filter((one) =>
    one !== undefined
  );
  // A patient is stood for by the study that came last.
  const onlyLast = sql`not exists (
    select 1 from studies o where o.patient_id = s.patient_id and o.patient = s.patient and o.id > s.id)`;
  const tables = sql`from studies s
    ${depth >= 2 ? sql`join series r on r.study_id = s.id` : sql``}
    ${depth >= 3 ? sql`join instances i on i.series_id = r.id` : sql``}`;
  const source = sql`${tables} where ${
    sql.join([depth === 0 ? onlyLast : sql`1 = 1`, ...conditions], sql` and `)
  }`;
  return { tables, source, conditions };
}

export async function countCandidates({ db, reader }: Index, query: Query): Promise<number> {
  const { source, conditions } = sourceOf(query);
  if (conditions.length === 0 && query.level !== "PATIENT") {
    return (await readStatistics(reader))[
      ({ STUDY: "studies", SERIES: "series", IMAGE: "instances" } as const)[query.level]
    ];
  }
  const [{ count }] = await db.query<{ count: number }>(sql`select count(*) as count ${source}`);
  return count;
}

/** Pages of the rows that may match: patients and studies newest first, the rest in order of arrival. */
export async function* candidates(
  { db, reader }: Index,
  query: Query,
  { offset = 0, limit = Infinity } = {},
): AsyncGenerator<CandidateRow[]> {
  const depth = LEVELS.indexOf(query.level);
  const { tables, source, conditions } = sourceOf(query);
  const id = [sql`s.id`, sql`s.id`, sql`r.id`, sql`i.id`][depth];
  const columns = sql`${id} as id, s.id as study_id, s.moment, s.patient_id, s.patient, s.attributes as study
    ${depth >= 2 ? sql`, r.attributes as series, r.instance_count` : sql``}
    ${depth >= 3 ? sql`, i.attributes as image, i.transfer_syntax` : sql``}`;
  // With a condition to go by, an expression keeps the planner from walking a whole index for its order.
  const walk = conditions.length === (depth === 1 && dateCondition(query.identifier) ? 1 : 0);
  const moment = walk ? sql`s.moment` : sql`s.moment || ''`;
  const arrival = walk ? id : sql`${id} + 0`;
  const order = depth < 2 ? sql`${moment} desc, s.id desc` : arrival;
  const after = (row: Key) =>
    depth < 2 ? sql`and (${moment}, s.id) < (${row.moment}, ${row.id})` : sql`and ${arrival} > ${row.id}`;

  // Each page is a query of its own, so a slow reader holds nothing in the database.
  let last: Key | undefined;
  const next = <T>(what: Sql, size: number) =>
    (walk && depth > 0 && offset < PAGE_SIZE ? reader : db).query<T>(sql`
      select ${what} ${source} ${last ? after(last) : sql``}
      order by ${order} limit ${Math.min(limit, size)} offset ${last ? 0 : offset}`);
  for (; limit > 0 && (walk || !last); limit -= PAGE_SIZE) {
    const rows = await next<CandidateRow>(columns, PAGE_SIZE);
    if (rows.length) yield rows;
    if (rows.length < PAGE_SIZE) return;
    last = rows.at(-1);
  }
  // Sorting all the matches again for each page would take the square of their number.
  for (; limit > 0; limit -= RUN_SIZE) {
    const keys = await next<Key>(sql`${id} as id, s.moment`, RUN_SIZE);
    for (let at = 0; at < keys.length; at += PAGE_SIZE) {
      const ids = keys.slice(at, at + PAGE_SIZE).map((key) => key.id);
      const rows = await reader.query<CandidateRow>(
        sql`select ${columns} ${tables} where ${id} in (${sql.join(ids)}) order by ${order}`,
      );
      if (rows.length) yield rows;
    }
    if (keys.length < RUN_SIZE) return;
    last = keys.at(-1);
  }
}
