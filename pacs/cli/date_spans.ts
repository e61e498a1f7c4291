import { invalidSetting } from "../server/checks.ts";

const DAY = 86_400_000;

const dateAt = (time: number): string => new Date(time).toISOString().slice(0, 10).replaceAll("-", "");

/** NaN if it is no day of the calendar. */
function timeOf(date = ""): number {
  const time = Date.parse(date.replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3"));
  return Number.isFinite(time) && dateAt(time) === date ? time : NaN;
}

/** Cuts a closed range of dates into ranges of at most `days` days, the newest first. */
export function dateSpans(range: string, days: number): string[] {
  const ends = range.split("-");
  const [first, last] = ends.map((date) => timeOf(date));
  if (ends.length !== 2 || !(first <= last)) {
    throw invalidSetting("--split-days", String(days), "it needs the key StudyDate=YYYYMMDD-YYYYMMDD");
  }
  const spans = [];
  for (let end = last; end >= first; end -= days * DAY) {
    spans.push(`${dateAt(Math.max(first, end - (days - 1) * DAY))}-${dateAt(end)}`);
  }
  return spans;
}
