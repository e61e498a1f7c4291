import { compileQuery } from "../archive/matching/matcher.ts";
import { type InstanceRecord, RECORD_READING } from "../archive/record.ts";
import { DataSet } from "../data/data_set.ts";
import { describeTag, findAttribute, implicitVr } from "../data/dictionary.ts";
import { VR_RULES } from "../data/vr.ts";
import type { NewJob } from "./job_table.ts";

/** Which new images are sent where. */
export interface ForwardRule {
  /** A peer's AE title, or a web peer's name. */
  to: string;
  /** The calling AE titles that it applies to. Default any. */
  from?: string | string[];
  /** Values by keyword, tag or `Sequence.Keyword`, all of which must match as in C-FIND. Of a list, any member may. */
  match?: Record<string, string | number | (string | number)[]>;
}

export type Match = NonNullable<ForwardRule["match"]>;

/** The kind of job that sends an image. Its subject is the SOP Instance UID. */
export const FORWARD = "forward";
/** The kind of job that queues a `FORWARD` if the image fits any `Match` in its payload. */
export const MATCH = "match";

/** What an archive works out for its answers, and no image holds. */
const DERIVED = /^(ModalitiesInStudy|SOPClassesInStudy|NumberOf\w+Related\w+|QueryRetrieveLevel)$/;

/** The tag of a keyword, or of digits such as `00080060` or `(0008,0060)`. */
export function tagOfName(name: string): number | undefined {
  const digits = /^\(?([0-9a-f]{4}),?([0-9a-f]{4})\)?$/i.exec(name);
  return digits ? parseInt(digits[1] + digits[2], 16) : findAttribute(name)?.tag;
}

function addKey(keys: DataSet, [path, value]: [string, Match[string]]): void {
  const tags = path.split(".").map((name) => tagOfName(name)!);
  const tag = tags.pop()!;
  for (const outer of tags) {
    if ((findAttribute(outer)?.vr ?? "SQ") !== "SQ") throw new Error(`${describeTag(outer)} is no sequence`);
    if (!keys.element(outer)?.items?.length) keys.set(outer, [new DataSet()], { vr: "SQ" });
    keys = keys.element(outer)!.items![0];
  }
  const vr = implicitVr(tag) === "UN" ? "LO" : implicitVr(tag);
  const refuse = (reason: string) => new Error(`${describeTag(tag)} ${reason}`);
  if (VR_RULES[vr].kind === "bytes") throw refuse("is bulk data, which cannot be matched");
  if (vr === "SQ") throw refuse(`is a sequence; name an attribute in it, as ${path}.Keyword`);
  // The matcher passes over these, so the rule would take every image.
  if (tag < 0x00080006 || (tag & 0xffff) === 0) throw refuse("describes the encoding, and cannot be matched");
  if (DERIVED.test(findAttribute(tag)?.keyword ?? "")) throw refuse("is part of queries, not of images");
  if (keys.has(tag)) throw refuse("is given twice");
  keys.set(tag, [value].flat().flatMap((one) => String(one).split("\\")), { vr });
}

/** The test for a match whose names `tagOfName` knows. It throws if a key cannot be matched. */
export function compileMatch(match: Match): (image: DataSet) => boolean {
  const keys = new DataSet();
  for (const entry of Object.entries(match)) addKey(keys, entry);
  const tags = [...keys].map(({ tag }) => tag);
  const idle = tags.find((tag) =>
    tag & 0x10000 && (tag & 0xffff) < 0x100 &&
    !tags.some((other) => other >>> 16 === tag >>> 16 && (other >> 8 & 0xff) === (tag & 0xff))
  );
  if (idle) throw new Error(`${describeTag(idle)} is a private creator; add an element of its block`);
  const answer = compileQuery([...keys]);
  return (image) => answer(image) !== undefined;
}

/**
 * Gives a function that tells the jobs for a new image: at most one for each destination. It judges by what the ingest
 * has read anyway, and leaves other attributes to a `MATCH` job: reading them might pass a limit and fail the ingest.
 */
export function router(
  rules: readonly ForwardRule[],
): (image: Pick<InstanceRecord, "dataSet" | "source" | "image">) => NewJob[] {
  const compiled = rules.map(({ to, from, match = {} }) => {
    const { known = [], unread } = Object.groupBy(
      Object.entries(match),
      ([path]) => RECORD_READING.only!.has(tagOfName(path) ?? 0) ? "known" : "unread",
    );
    const sources = from === undefined ? undefined : [from].flat();
    return { to, sources, match, fits: compileMatch(Object.fromEntries(known)), decides: !unread };
  });
  const destinations = Map.groupBy(compiled, ({ to }) => to);

  return ({ dataSet, source, image }) =>
    [...destinations].flatMap(([lane, rules]): NewJob[] => {
      if (lane === source) return [];
      const subject = image.SOPInstanceUID, undecided: Match[] = [];
      for (const { sources, match, fits, decides } of rules) {
        if (sources && !sources.includes(source)) continue;
        try {
          if (!fits(dataSet)) continue;
          if (decides) return [{ kind: FORWARD, lane, subject }];
        } catch {
          // The value cannot be read. The job will list that as its failure.
        }
        undecided.push(match);
      }
      return undecided.length ? [{ kind: MATCH, lane, subject, payload: undecided }] : [];
    });
}
