import { type Queryable, sql } from "@gantry/db";
import type { Job, JobHandler } from "./job_queue.ts";
import type { NewJob } from "./job_table.ts";

/** A study that has had no new image for `stableSeconds`. It holds nothing that names a patient. */
export interface StableStudy {
  /** The same each time that one event is delivered again. */
  id: string;
  /** The study. */
  studyInstanceUid: string;
  /** How many instances it has. */
  instances: number;
  /** Its series, in the order of their arrival. */
  series: { seriesInstanceUid: string; instances: number }[];
}

/** Each is a kind of job, so that one that fails does not repeat the event for the other. */
export type StableListener = "webhook" | "callback";

/** Each new image replaces its study's job, which so falls due only after a quiet period. */
export function stableJob(
  studyInstanceUid: string,
  { listener, stableSeconds }: { listener: StableListener; stableSeconds: number },
): NewJob {
  return {
    kind: listener,
    lane: "study-stable",
    subject: studyInstanceUid,
    payload: crypto.randomUUID(),
    delay: stableSeconds * 1000,
  };
}

/** `tell` settles the job, or throws to hold back all events. A study that was deleted meanwhile has none. */
export function stableHandler(
  db: Queryable,
  tell: (study: StableStudy, context: { job: Job; signal: AbortSignal }) => Promise<void>,
): JobHandler<string> {
  return {
    async run([job], { signal }) {
      const rows = await db.query<{ uid: string; count: number }>(sql`
        select r.uid, sum(r.instance_count) as count from studies s join series r on r.study_id = s.id
        where s.uid = ${job.subject} group by r.uid order by min(r.id)`);
      if (rows.length === 0) return job.done();
      const series = rows.map(({ uid, count }) => ({ seriesInstanceUid: uid, instances: Number(count) }));
      const instances = series.reduce((sum, one) => sum + one.instances, 0);
      await tell({ id: job.payload, studyInstanceUid: job.subject, instances, series }, { job, signal });
    },
  };
}
