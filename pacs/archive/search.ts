import { sql } from "@gantry/db";
import { ATTRIBUTES } from "../data/attributes.ts";
import { isAscii, UTF_8_TERM } from "../data/character_set.ts";
import { DataSet } from "../data/data_set.ts";
import { findAttribute, type Keyword } from "../data/dictionary.ts";
import { type Element, RawElement } from "../data/element.ts";
import { DicomError } from "../data/errors.ts";
import { makeElement } from "../data/make_element.ts";
import type { Vr } from "../data/vr.ts";
import { type CandidateRow, candidates, countCandidates, type Query } from "./candidates.ts";
import { DERIVATIONS } from "./derived.ts";
import { isDamage } from "./errors.ts";
import { type HeaderRow, readHeader, SELECT_HEADERS } from "./headers.ts";
import {
  compileKey,
  compileQuery,
  emptyElement,
  isKey,
  type KeyTest,
  keyValues,
} from "./matching/matcher.ts";
import type { Parts } from "./parts.ts";
import { type Attributes, INDEXED, type Level, LEVELS } from "./record.ts";

export const UNIQUE_KEYS: Record<Level, Keyword> = {
  PATIENT: "PatientID",
  STUDY: "StudyInstanceUID",
  SERIES: "SeriesInstanceUID",
  IMAGE: "SOPInstanceUID",
};

/** How the keys of a query are answered. */
interface Plan {
  /** From the index, in the order of their tags. */
  returned: Keyword[];
  tests: [Keyword, KeyTest][];
  /** From the header of the entity's first instance. */
  fromFile: Element[];
  /** Keys of lower levels that have selected the entity, and are returned empty. */
  blank: Element[];
}

/** The keys that the index answers at a level, those of the levels above it included. */
export function indexedKeys(level: Level): Keyword[] {
  return LEVELS.slice(0, LEVELS.indexOf(level) + 1).flatMap((one) => [
    ...INDEXED[one],
    ...DERIVATIONS.filter((derivation) => derivation.level === one).flatMap(({ keywords }) => keywords),
  ]);
}

function planFor(query: Query): Plan {
  const { identifier, level } = query;
  const levels = LEVELS.slice(0, LEVELS.indexOf(level) + 1);
  const known = new Set(indexedKeys(level));
  // PS3.4 C.4.1.1.3: viewers need the unique keys to fetch what they found, whether or not they asked.
  const returned = new Set(levels.slice(level === "PATIENT" ? 0 : 1).map((one) => UNIQUE_KEYS[one]));
  const plan: Omit<Plan, "returned"> = { tests: [], fromFile: [], blank: [] };
  for (const key of [...identifier].filter(isKey)) {
    const keyword = findAttribute(key.tag)?.keyword;
    const selects = level !== "PATIENT" && keyValues(key).length > 0;
    if (keyword && known.has(keyword)) {
      returned.add(keyword);
      // These two say something of the request, and select nothing.
      const test = keyword === "RetrieveAETitle" || keyword === "TimezoneOffsetFromUTC"
        ? undefined
        : compileKey(key, query);
      if (test) plan.tests.push([keyword, test]);
    } else if (
      selects && (keyword === "Modality" || keyword === "SeriesInstanceUID" || keyword === "SOPInstanceUID")
    ) {
      if (keyword === "Modality") plan.tests.push(["ModalitiesInStudy", compileKey(key)!]);
      plan.blank.push(emptyElement(key));
    } else plan.fromFile.push(key);
  }
  return { ...plan, returned: [...returned].sort((a, b) => ATTRIBUTES[a][0] - ATTRIBUTES[b][0]) };
}

export function splitValues(text: string | undefined): string[] {
  return text ? text.split("\\") : [];
}

/** What a faulty file put into the index must not fail the query that finds it. */
function answerElement(keyword: Keyword, text = ""): Element {
  const [tag, vr] = ATTRIBUTES[keyword] as readonly [number, Vr, string];
  try {
    return makeElement(tag, vr, vr === "US" ? splitValues(text) : text);
  } catch {
    return vr === "US"
      ? RawElement.ofBytes(tag, vr)
      : makeElement(tag, vr, text.replace(/[^\x20-\x7e]/g, "?"));
  }
}

/** The header of a candidate's first instance. */
async function firstHeader(
  parts: Parts,
  { row, level }: { row: CandidateRow; level: Level },
): Promise<DataSet> {
  const series = level === "SERIES"
    ? row.id
    : sql`(select min(id) from series where study_id = ${row.study_id})`;
  const id = level === "IMAGE" ? row.id : sql`(select min(id) from instances where series_id = ${series})`;
  const [first] = await parts.reader.query<HeaderRow>(sql`${SELECT_HEADERS} where i.id = ${id}`);
  try {
    // It may have been deleted meanwhile.
    return first ? await readHeader(parts.blobs, first) : new DataSet();
  } catch (error) {
    if (!isDamage(error) && !(error instanceof DicomError)) throw error;
    parts.log.error("A query's keys cannot be read from a file, and count as empty", {
      file: first.blob,
      error,
    });
    return new DataSet();
  }
}

function needsUtf8(dataSet: DataSet): boolean {
  for (const element of dataSet) {
    if (
      element.items?.some(needsUtf8) || ((element as RawElement).rules.localized && !isAscii(element.text()))
    ) return true;
  }
  return false;
}

interface Match {
  attributes: Attributes;
  /** The answer to the keys that are not in the index. */
  fromFile: DataSet | undefined;
}

/** Whether SQL alone finds exactly the matches, so that it can count and skip them too. */
function isExact({ tests, fromFile }: Plan): boolean {
  const selects = (key: Element): boolean =>
    key.items?.length ? [...key.items[0]].some(selects) : keyValues(key).length > 0;
  return tests.length === 0 && !fromFile.some(selects);
}

async function* matches(
  parts: Parts,
  options: { query: Query; plan: Plan; pages: AsyncIterable<CandidateRow[]>; signal?: AbortSignal },
): AsyncGenerator<Match[]> {
  const { query, plan: { returned, tests, fromFile }, signal } = options;
  const matchFile = compileQuery(fromFile, query);
  const derivationsOf = (keywords: Keyword[]) =>
    DERIVATIONS.filter((one) => one.keywords.some((key) => keywords.includes(key)));
  const tested = derivationsOf(tests.map(([keyword]) => keyword));
  const shown = derivationsOf(returned).filter((one) => !tested.includes(one));
  type Candidate = Match & { row: CandidateRow };
  const derive = async (page: Candidate[], derivations: typeof tested) => {
    for (const { load } of page.length ? derivations : []) {
      const of = await load(parts, page.map(({ row }) => row));
      for (const { row, attributes } of page) Object.assign(attributes, of(row));
    }
  };

  for await (const rows of options.pages) {
    signal?.throwIfAborted();
    let page = rows.map((row): Candidate => {
      const attributes: Attributes = JSON.parse(row.study);
      for (const json of [row.series, row.image]) if (json) Object.assign(attributes, JSON.parse(json));
      return { row, attributes, fromFile: undefined };
    });
    await derive(page, tested);
    page = page.filter(({ attributes }) =>
      tests.every(([keyword, test]) => test(splitValues(attributes[keyword])))
    );
    await derive(page, shown);
    if (fromFile.length === 0) yield page;
    for (const one of fromFile.length ? page : []) {
      signal?.throwIfAborted();
      one.fromFile = matchFile(await firstHeader(parts, { row: one.row, level: query.level }));
      if (one.fromFile) yield [one];
    }
  }
}

function answerFor({ attributes, fromFile }: Match, { returned, blank }: Plan): DataSet {
  const answer = fromFile ?? new DataSet();
  let utf8 = fromFile !== undefined && needsUtf8(fromFile);
  for (const keyword of returned) {
    answer.add(answerElement(keyword, attributes[keyword]));
    utf8 ||= !isAscii(attributes[keyword] ?? "");
  }
  for (const element of blank) answer.add(element);
  // PS3.4 C.4.1.1.3.2
  return utf8 ? answer.set("SpecificCharacterSet", UTF_8_TERM) : answer;
}

/** The matches of a query, each with the keys that were asked for. */
export async function* search(
  parts: Parts,
  query: Query,
  { offset = 0, limit = Infinity, signal }: { offset?: number; limit?: number; signal?: AbortSignal },
): AsyncGenerator<DataSet> {
  const plan = planFor(query);
  const exact = isExact(plan);
  const pages = candidates(parts, query, exact ? { offset, limit } : {});
  let skip = exact ? 0 : offset;
  if (limit === 0) return;
  for await (const page of matches(parts, { query, plan, pages, signal })) {
    for (const match of page) {
      if (skip-- > 0) continue;
      signal?.throwIfAborted();
      yield answerFor(match, plan);
      if (--limit === 0) return;
    }
  }
}

export async function countMatches(parts: Parts, query: Query, signal?: AbortSignal): Promise<number> {
  const plan = { ...planFor(query), returned: [] };
  if (isExact(plan)) return await countCandidates(parts, query);
  if (isExact({ ...plan, tests: [] })) plan.fromFile = [];
  let count = 0;
  for await (const page of matches(parts, { query, plan, pages: candidates(parts, query), signal })) {
    count += page.length;
  }
  return count;
}
