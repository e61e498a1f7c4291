import { ServerError, wholeNumber } from "../server/checks.ts";
import { JobTable, type LaneSummary, type ListedJob } from "../workflow/job_table.ts";
import { type ArchiveFlags, openIndex } from "./index_access.ts";
import { complain, count, Exit, printable, PROGRAM, report } from "./output.ts";

interface QueueFlags extends ArchiveFlags {
  lane?: string;
  kind?: string;
  failing?: boolean;
}

const jobId = wholeNumber(0, Number.MAX_SAFE_INTEGER);

function moment(time: Date): string {
  return time.toISOString().replace(/\.\d+Z$/, "Z");
}

function describeLane({ kind, lane, waiting, failing, oldest, error, nextAttempt }: LaneSummary): string[] {
  const line = `${kind} ${lane}: ${waiting} waiting, ${failing} failing, the oldest from ${moment(oldest)}`;
  return error === null ? [line] : [line, `  held back until ${moment(nextAttempt!)}: ${error}`];
}

function describeJob({ id, kind, lane, subject, attempts, error }: ListedJob): string[] {
  const line = `job ${id}: ${kind} ${lane} ${subject}`;
  return error === null ? [line] : [line, `  ${count(attempts, "attempt")}: ${error}`];
}

export async function list(
  flags: QueueFlags & { all?: boolean; limit: string; after?: string },
): Promise<void> {
  const { kind, lane, all } = flags;
  const limit = wholeNumber(1, 100_000)(flags.limit, "--limit");
  const after = jobId(flags.after ?? 0, "--after");
  await using index = await openIndex(flags);
  const table = new JobTable(index.db);
  const lanes = (await table.summary()).filter((one) =>
    one.kind === (kind ?? one.kind) && one.lane === (lane ?? one.lane)
  );
  const { jobs, next } = await table.list({ kind, lane, failing: !all }, { after, limit });
  index.audit({ event: "query", via: "gantry queue list", what: { kind, lane } });
  const lines = [
    ...lanes.length ? lanes.flatMap(describeLane) : ["Nothing is waiting."],
    ...jobs.length ? ["", ...jobs.flatMap(describeJob)] : [],
    ...next === null ? [] : ["", `There are more: add --after ${next}`],
  ];
  report(flags, { data: { lanes, jobs, next }, words: lines.map(printable).join("\n") });
}

async function change(action: "retry" | "cancel", given: string[], flags: QueueFlags): Promise<void> {
  const { kind, lane, failing } = flags;
  const ids = [...new Set(given.map((id) => jobId(id, "the job's ID")))];
  await using index = await openIndex(flags);
  const table = new JobTable(index.db);
  let total = 0;
  for (const id of ids.length ? ids : [undefined]) {
    const jobs = await table[action]({ id, kind, lane, failing });
    if (jobs > 0) {
      index.audit({
        event: "change",
        via: `gantry queue ${action}`,
        what: { queue: action, id, kind, lane, failing, jobs },
      });
    } else if (id !== undefined || lane !== undefined) {
      const what = id === undefined ? `in the lane ${JSON.stringify(lane)}` : id;
      complain(`There is no such job ${what}; see ${PROGRAM} queue list`);
      Deno.exitCode = Exit.failed;
    }
    total += jobs;
  }
  const words = action === "retry"
    ? `${count(total, "job")} will be tried again.`
    : `Cancelled ${count(total, "job")}.`;
  report(flags, { data: { jobs: total }, words });
}

export function retry(ids: string[], flags: QueueFlags): Promise<void> {
  return change("retry", ids, flags);
}

export async function cancel(ids: string[], flags: QueueFlags): Promise<void> {
  if (ids.length === 0 && flags.lane === undefined) {
    throw new ServerError(
      "INVALID_SETTING",
      "Cannot cancel the jobs of all lanes at once: give IDs or --lane",
    );
  }
  await change("cancel", ids, flags);
}
