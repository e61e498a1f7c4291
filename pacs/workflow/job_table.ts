import { type Database, type Sql, sql } from "@gantry/db";
import { applySchema } from "../archive/index_database.ts";
import { type Clock, SYSTEM_CLOCK } from "./clock.ts";

/** Jobs of one kind for one destination. A lane backs off as a whole, and holds up no other. */
export interface Lane {
  /** What is to be done, such as `forward`. */
  kind: string;
  /** For whom, such as a peer's name. */
  lane: string;
}

export interface NewJob extends Lane {
  /** The UID that it is about. It replaces a job of the lane that has the same, even one that is running. */
  subject: string;
  /** JSON for the handler. */
  payload?: unknown;
  /** Milliseconds before the first attempt. Default 0. */
  delay?: number;
}

/** Selects the jobs that have all that is given. */
export interface JobFilter extends Partial<Lane> {
  id?: number;
  subject?: string;
  /** Only those whose last attempt failed. */
  failing?: boolean;
}

export interface ListedJob extends Lane {
  /** Never used again. */
  id: number;
  subject: string;
  created: Date;
  /** How many have failed. */
  attempts: number;
  /** Why the last one did. */
  error: string | null;
  /** Null while it runs. */
  nextAttempt: Date | null;
}

export interface LaneSummary extends Lane {
  /** All its jobs. */
  waiting: number;
  /** Those of them whose last attempt failed. */
  failing: number;
  /** When the oldest was queued. */
  oldest: Date;
  /** Why the whole lane is held back, if it is. */
  error: string | null;
  /** When a lane that is held back is tried again. */
  nextAttempt: Date | null;
}

export interface JobRow extends Lane {
  id: number;
  subject: string;
  payload: string;
  created: number;
  due: number;
  claim: string | null;
  attempts: number;
  error: string | null;
}

/**
 * While a job is claimed, `due` is the end of its lease, so the job of a dead node falls due again by itself. A lane
 * has a row in `job_lanes` only while it is held back. Without `autoincrement`, SQLite would reuse the ID that an
 * operator is about to cancel.
 */
const tables = (dialect: string) => `
    create table jobs (
      id integer primary key${dialect === "sqlite" ? " autoincrement" : ""},
      kind text not null,
      lane text not null,
      subject text not null,
      payload text not null,
      created bigint not null,
      due bigint not null,
      claim text,
      attempts integer not null default 0,
      error text,
      unique (kind, lane, subject)
    );
    create index jobs_due on jobs (kind, lane, due, id, created);
    create index jobs_claim on jobs (claim) where claim is not null;
    create index jobs_failing on jobs (kind, lane, id) where error is not null;

    create table job_lanes (
      kind text not null,
      lane text not null,
      due bigint not null,
      failures integer not null,
      error text not null,
      primary key (kind, lane)
    );`;

export function createJobTables(db: Database): Promise<void> {
  return applySchema(db, {
    table: "gantry_job_migrations",
    steps: [{ name: "jobs", up: tables(db.dialect) }],
  });
}

function matching({ failing, ...columns }: JobFilter): Sql {
  const terms = (["id", "kind", "lane", "subject"] as const)
    .filter((name) => columns[name] !== undefined)
    .map((name) => sql`${sql.id(name)} = ${columns[name]!}`);
  return sql.join([failing ? sql`error is not null` : sql`true`, ...terms], sql` and `);
}

/** The jobs in a database that has had `createJobTables`. It runs none, so any process may have one. */
export class JobTable {
  #db: Database;
  #clock: Clock;

  constructor(db: Database, { clock = SYSTEM_CLOCK }: { clock?: Clock } = {}) {
    this.#db = db;
    this.#clock = clock;
  }

  /** Called after a change here has made a job due. */
  wake(): void {}

  /** Adds a job, if `condition` holds, as part of the caller's transaction. Call `wake` after the commit. */
  insertion({ kind, lane, subject, payload = null, delay = 0 }: NewJob, condition: Sql = sql`true`): Sql {
    const now = this.#clock.now();
    return sql`
      insert into jobs (kind, lane, subject, payload, created, due)
      select ${kind}, ${lane}, ${subject}, ${JSON.stringify(payload)}, ${now}, ${now + Math.ceil(delay)}
      where ${condition}
      on conflict (kind, lane, subject) do update
      set payload = excluded.payload, due = excluded.due, claim = null, attempts = 0, error = null`;
  }

  /** Resolves when the jobs are durable. */
  async add(...jobs: NewJob[]): Promise<void> {
    await this.#db.batch(jobs.map((job) => this.insertion(job)));
    this.wake();
  }

  /** The lanes that have jobs. It reads indexes only. */
  async summary(): Promise<LaneSummary[]> {
    type Row = Omit<LaneSummary, "oldest" | "nextAttempt"> & { oldest: number; due: number | null };
    const rows = await this.#db.query<Row>(sql`
      select j.kind, j.lane, j.waiting,
        (select count(*) from jobs where kind = j.kind and lane = j.lane and error is not null) as failing,
        j.oldest, l.error, l.due
      from (select kind, lane, count(*) as waiting, min(created) as oldest from jobs group by kind, lane) j
      left join job_lanes l on l.kind = j.kind and l.lane = j.lane
      order by j.kind, j.lane`);
    return rows.map(({ due, ...row }) => ({
      ...row,
      oldest: new Date(row.oldest),
      nextAttempt: due === null ? null : new Date(due),
    }));
  }

  /** Jobs in the order of their IDs. `next` is the `after` of the next page, if there is one. */
  async list(
    filter: JobFilter = {},
    { after = 0, limit = 100 }: { after?: number; limit?: number } = {},
  ): Promise<{ jobs: ListedJob[]; next: number | null }> {
    const rows = await this.#db.query<JobRow>(sql`
      select id, kind, lane, subject, created, attempts, error, due, claim
      from jobs where ${matching(filter)} and id > ${after} order by id limit ${limit + 1}`);
    const now = this.#clock.now();
    const jobs = rows.slice(0, limit).map(({ due, claim, ...row }) => ({
      ...row,
      created: new Date(row.created),
      nextAttempt: claim && due > now ? null : new Date(due),
    }));
    return { jobs, next: rows.length > limit ? jobs.at(-1)!.id : null };
  }

  /** Ends the back-off of the jobs and of their lanes, and counts the jobs. One that is not yet due stays so. */
  async retry(filter: JobFilter = {}): Promise<number> {
    const [, , { rows }] = await this.#db.batch([
      sql`update jobs set due = ${this.#clock.now()} where ${
        matching({ ...filter, failing: true })
      } and claim is null`,
      sql`update job_lanes set due = ${this.#clock.now()} where exists (
        select 1 from jobs where kind = job_lanes.kind and lane = job_lanes.lane and ${matching(filter)})`,
      sql`select count(*) as count from jobs where ${matching(filter)}`,
    ]);
    this.wake();
    return Number(rows[0].count);
  }

  /** Removes jobs, and counts them. One that is running may still reach its destination. */
  async cancel(filter: JobFilter): Promise<number> {
    const [{ changes }] = await this.#db.batch([
      sql`delete from jobs where ${matching(filter)}`,
      sql`delete from job_lanes
        where not exists (select 1 from jobs where kind = job_lanes.kind and lane = job_lanes.lane)`,
    ]);
    return changes;
  }
}
