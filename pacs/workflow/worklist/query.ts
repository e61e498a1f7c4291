import { type Queryable, type Sql, sql } from "@gantry/db";
import { parseRange } from "../../archive/matching/date_time.ts";
import { compileKey, compileQuery, keyValues } from "../../archive/matching/matcher.ts";
import { namePrefix } from "../../archive/matching/person_name.ts";
import { hasWildCard } from "../../archive/matching/wild_card.ts";
import { isAscii } from "../../data/character_set.ts";
import { DataSet } from "../../data/data_set.ts";
import type { Keyword } from "../../data/dictionary.ts";
import { belongsToStep, copyOf, type EntryStatus, STATUSES, STEP_SEQUENCE, stepOf } from "./entry.ts";
import { isClosed, type Link } from "./progress.ts";
import { isStorable, unpack } from "./tables.ts";

// SQL only narrows the search, by the indexed columns, to a superset of the matches. The matcher decides.

const PAGE_SIZE = 200;
const MAX_BOUND_VALUES = 256;
const [DATE, TIME] = ["ScheduledProcedureStepStartDate", "ScheduledProcedureStepStartTime"] as const;
const [STATION, STATUS] = ["ScheduledStationAETitle", "ScheduledProcedureStepStatus"] as const;

export interface EntryRow extends Link {
  id: string;
  status: EntryStatus;
  moment: string;
  origin: string | null;
  created: number;
  updated: number;
  attributes: Uint8Array;
}

export interface MatchOptions {
  /** Closed entries match too, though no key asks for them by status. */
  closed?: boolean;
  descending?: boolean;
  /** Who asks: the station of the entries that name none. */
  aeTitle?: string;
  signal?: AbortSignal;
}

/** When a step starts, as digits that sort. */
export function momentOf(step: DataSet): string {
  return step.text(DATE) + step.text(TIME).replace(".", "").padEnd(12, "0");
}

function valuesOf(keys: DataSet, keyword: Keyword): string[] {
  const key = keys.element(keyword);
  return key ? keyValues(key) : [];
}

/** Text other than ASCII has more than one spelling in Unicode. */
function isLiteral(value: string): boolean {
  return /^[ -~]+$/.test(value) && !hasWildCard(value) && value !== '""';
}

function startsWith(column: Sql, prefix: string): Sql {
  return sql`${column} >= ${prefix} and ${column} < ${prefix + "\u{10ffff}"}`;
}

function textCondition(column: Sql, values: string[]): Sql[] {
  if (values.length === 0 || values.length > MAX_BOUND_VALUES) return [];
  if (values.every(isLiteral)) return [sql`${column} in (${sql.join(values)})`];
  const [prefix] = values[0].split(/[*?]/);
  return values.length === 1 && isLiteral(prefix) ? [startsWith(column, prefix)] : [];
}

function nameCondition(names: string[]): Sql[] {
  const prefix = names.length === 1 && names[0] !== '""' ? namePrefix(names[0]) : "";
  if (!prefix || !isStorable(prefix)) return [];
  return [sql`(other_names = 0 and ${startsWith(sql`name`, prefix)} or other_names = 1)`];
}

/** PS3.4 table K.6-1: a range of dates and a range of times are one period, and not those hours of each day. */
function period(step: DataSet): { conditions: Sql[]; coversTime: boolean } {
  const [dates, times] = [valuesOf(step, DATE), valuesOf(step, TIME)];
  const days = dates.length === 1 ? parseRange(dates[0], "DA") : undefined;
  const hours = days && times.length === 1 && dates[0].includes("-") && times[0].includes("-")
    ? parseRange(times[0], "TM")
    : undefined;
  const bound = (end: "from" | "to") => {
    const day = days?.[end]?.digits;
    return day?.length === 8 ? day + (hours?.[end]?.digits ?? "") : day;
  };
  const [from, to] = [bound("from"), bound("to")];
  return {
    conditions: from || to ? [sql`moment between ${from ?? "0"} and ${(to ?? "") + "~"}`] : [],
    coversTime: hours !== undefined && Boolean(from || to),
  };
}

function statusConditions(step: DataSet, closed = false): Sql[] {
  const key = step.element(STATUS);
  const test = key && compileKey(key);
  if (!test) return closed ? [] : [sql`closed = 0`];
  const wanted = STATUSES.filter((status) => test([status]));
  const open = wanted.some(isClosed) ? [] : [sql`closed = 0`];
  return [sql`status in (${sql.join(["", ...wanted])})`, ...open];
}

async function* candidates(
  db: Queryable,
  { selective, others, descending }: { selective: Sql[]; others: Sql[]; descending?: boolean },
): AsyncGenerator<EntryRow[]> {
  // With a better index to go by, an expression keeps the planner from walking the one that has the order.
  const moment = selective.length ? sql`moment || ''` : sql`moment`;
  const [beyond, direction] = descending ? [sql`<`, sql`desc`] : [sql`>`, sql`asc`];
  // Each page is a query of its own, so a slow reader holds nothing in the database.
  for (let after = sql`true`;;) {
    const rows = await db.query<EntryRow>(sql`
      select id, study_uid, step_id, status, moment, origin, created, updated, attributes from worklist
      where ${sql.join([...selective, ...others, after], sql` and `)}
      order by ${moment} ${direction}, id ${direction} limit ${PAGE_SIZE}`);
    yield rows;
    if (rows.length < PAGE_SIZE) return;
    const last = rows[PAGE_SIZE - 1];
    after = sql`(${moment}, id) ${beyond} (${last.moment}, ${last.id})`;
  }
}

/** The entries that match an identifier, in the order of their start, each with the answer to its keys. */
export async function* matches(
  db: Queryable,
  identifier: DataSet,
  options: MatchOptions,
): AsyncGenerator<{ row: EntryRow; answer: DataSet }> {
  const keys = copyOf(identifier);
  const item = keys.get(STEP_SEQUENCE)?.[0];
  const inner = copyOf(item ?? new DataSet());
  if (item) keys.set(STEP_SEQUENCE, [inner]);
  // Some devices put a step's keys at the top. They select all the same, and are answered where they stand.
  const strays = [...keys].filter(({ tag }) => belongsToStep(tag));
  const step = copyOf(inner);
  for (const key of strays) if (keyValues(key).length) step.add(key);

  const { conditions, coversTime } = period(step);
  for (const level of coversTime ? [keys, inner] : []) if (level.has(TIME)) level.set(TIME, null);
  // It describes the query, and selects nothing.
  if (keys.has("TimezoneOffsetFromUTC")) keys.set("TimezoneOffsetFromUTC", null);
  const match = compileQuery([...keys]);
  const anyStation = valuesOf(step, STATION).find(isLiteral) ?? options.aeTitle;

  const pages = candidates(db, {
    selective: [
      ...textCondition(sql`study_uid`, valuesOf(keys, "StudyInstanceUID")),
      ...textCondition(sql`patient_id`, valuesOf(keys, "PatientID")),
      ...textCondition(sql`accession`, valuesOf(keys, "AccessionNumber")),
      ...textCondition(sql`procedure_id`, valuesOf(keys, "RequestedProcedureID")),
      ...nameCondition(valuesOf(keys, "PatientName")),
    ],
    others: [
      ...conditions,
      ...textCondition(sql`modality`, valuesOf(step, "Modality")),
      ...textCondition(sql`step_id`, valuesOf(step, "ScheduledProcedureStepID")),
      ...statusConditions(step, options.closed),
    ],
    descending: options.descending,
  });
  for await (const rows of pages) {
    for (const row of rows) {
      options.signal?.throwIfAborted();
      const candidate = unpack(row.attributes);
      const scheduled = stepOf(candidate).set(STATUS, row.status);
      if (anyStation && !scheduled.text(STATION)) scheduled.set(STATION, anyStation);
      for (const { tag } of strays) if (scheduled.has(tag)) candidate.add(scheduled.element(tag)!);
      const answer = match(candidate);
      if (answer) yield { row, answer };
    }
  }
}

function isAllAscii(dataSet: DataSet): boolean {
  return [...dataSet].every((element) => element.items?.every(isAllAscii) ?? isAscii(element.text()));
}

/**
 * Many devices know no UTF-8, so an answer is in the query's own character set, or else in Latin-1. The writer
 * moves it to UTF-8 if that set lacks one of its characters.
 */
export function declareCharacterSet(answer: DataSet, identifier: DataSet): DataSet {
  const asked = identifier.text("SpecificCharacterSet");
  const own = isAscii(asked) ? asked : "";
  if (!isAllAscii(answer)) return answer.set("SpecificCharacterSet", own || "ISO_IR 100");
  return identifier.has("SpecificCharacterSet") ? answer.set("SpecificCharacterSet", own) : answer;
}
