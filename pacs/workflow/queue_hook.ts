import { type Sql, sql } from "@gantry/db";
import type { IngestHook } from "../archive/ingest_hook.ts";
import type { InstanceRecord } from "../archive/record.ts";
import { type ForwardRule, router } from "./forward_rules.ts";
import type { JobTable } from "./job_table.ts";
import { stableJob, type StableListener } from "./stable_studies.ts";

export interface QueueHookOptions {
  rules: readonly ForwardRule[];
  /** Who is told of stable studies. */
  listeners: readonly StableListener[];
  stableSeconds: number;
}

function anyIsNew(records: readonly InstanceRecord[]): Sql {
  return sql`exists (select 1 from instances where blob in (${sql.join(records.map(({ blob }) => blob))}))`;
}

/** Queues what a new image sets off, in the transaction that stores it. There is no hook if there is nothing to do. */
export function queueHook(
  jobs: JobTable,
  { rules, listeners, stableSeconds }: QueueHookOptions,
): IngestHook | undefined {
  if (rules.length + listeners.length === 0) return undefined;
  const route = router(rules);
  const routed = new WeakSet<InstanceRecord>();
  return {
    statements(records) {
      const sends = records.flatMap((record) =>
        route(record).map((job) => {
          routed.add(record);
          return jobs.insertion(job, anyIsNew([record]));
        })
      );
      const studies = Map.groupBy(records, ({ study }) => study.StudyInstanceUID);
      // In one order on every node, as each locks its study's row.
      const events = [...studies.keys()].sort().flatMap((uid) =>
        listeners.map((listener) =>
          jobs.insertion(stableJob(uid, { listener, stableSeconds }), anyIsNew(studies.get(uid)!))
        )
      );
      return [...sends, ...events];
    },
    committed(records) {
      if (records.some((record) => routed.has(record))) jobs.wake();
    },
  };
}
