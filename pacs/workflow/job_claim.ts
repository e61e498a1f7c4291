import { type Database, type Sql, sql } from "@gantry/db";
import type { Clock } from "./clock.ts";
import type { JobRow, Lane } from "./job_table.ts";

/** How long a claim holds without being renewed, in milliseconds. */
export const LEASE = 30_000;

const FIRST_BACK_OFF = 1000;
const LONGEST_BACK_OFF = 300_000;
const LONGEST_REASON = 1000;

/** A job in a handler's hands. */
export interface Job<Payload = unknown> {
  readonly subject: string;
  readonly payload: Payload;
  /** How many attempts have failed before this one. */
  readonly attempts: number;
  /** It is removed. */
  done(): void;
  /** This job alone backs off, and is listed with the reason. */
  fail(reason: unknown): void;
}

/** Which jobs a handler gets in one call. */
export interface Batching {
  /** The most jobs. Default 1. */
  batchSize?: number;
  /** While the lane is held back, so that jobs which always fail cannot keep it held. By default they take turns. */
  leastTriedFirst?: boolean;
}

/** Doubles with each failure. Up to half is taken off at random, so that what failed together spreads out. */
function backOff(failures: number): number {
  return Math.ceil(
    Math.min(FIRST_BACK_OFF * 2 ** (failures - 1), LONGEST_BACK_OFF) * (1 - Math.random() / 2),
  );
}

/** Text that any database takes and any terminal shows, though a peer may have written it. */
export function reasonOf(error: unknown): string {
  const text = error instanceof Error ? error.message || error.name : String(error);
  return text.slice(0, LONGEST_REASON).toWellFormed().replace(/\p{Cc}+/gu, " ");
}

/** A batch of one lane's jobs, which no other node runs while the lease is renewed. */
export class Claim {
  #db: Database;
  #clock: Clock;
  #lane: Lane;
  #token = crypto.randomUUID();
  #rows: JobRow[] = [];
  /** By ID: null for done, or why it failed. */
  #outcomes = new Map<number, string | null>();
  /** Of the lane, in a row. */
  #failures = 0;

  constructor(lane: Lane, { db, clock }: { db: Database; clock: Clock }) {
    this.#db = db;
    this.#clock = clock;
    this.#lane = lane;
  }

  get #inLane(): Sql {
    return sql`kind = ${this.#lane.kind} and lane = ${this.#lane.lane}`;
  }

  /** The subjects of the jobs that failed. */
  get failed(): string[] {
    return this.#rows.filter(({ id }) => typeof this.#outcomes.get(id) === "string").map(({ subject }) =>
      subject
    );
  }

  /** The jobs that have been due longest. Of a lane that is held back, none before its turn. */
  async take({ batchSize = 1, leastTriedFirst }: Batching): Promise<Job[]> {
    const now = this.#clock.now();
    const [held] = await this.#db.query<{ failures: number }>(
      sql`select failures from job_lanes where ${this.#inLane}`,
    );
    if (held) {
      // Of all the nodes, one gets to try whether the destination is back.
      const turn = sql`update job_lanes set due = ${now + LEASE} where ${this.#inLane} and due <= ${now}`;
      if ((await this.#db.execute(turn)).changes === 0) return [];
      this.#failures = held.failures;
    }
    const lock = this.#db.dialect === "postgres" ? sql`for update skip locked` : sql``;
    const order = held && leastTriedFirst ? sql`attempts, due, id` : sql`due, id`;
    this.#rows = await this.#db.query<JobRow>(sql`
      with picked as materialized (
        select id from jobs where ${this.#inLane} and due <= ${now} order by ${order} limit ${batchSize} ${lock})
      update jobs set claim = ${this.#token}, due = ${
      now + LEASE
    } where id in (select id from picked) returning *`);
    // Those that have failed come last, where they cannot fail the batch for the others.
    return this.#rows.sort((a, b) => a.attempts - b.attempts || a.id - b.id).map((
      { id, subject, payload, attempts },
    ) => ({
      subject,
      payload: JSON.parse(payload),
      attempts,
      done: () => void this.#outcomes.set(id, null),
      fail: (reason) => void this.#outcomes.set(id, reasonOf(reason)),
    }));
  }

  /** False if no job is left to it: all were cancelled, replaced, or taken over after the lease lapsed. */
  async renew(): Promise<boolean> {
    const until = this.#clock.now() + LEASE;
    const [{ changes }] = await this.#db.batch([
      sql`update jobs set due = ${until} where claim = ${this.#token}`,
      ...this.#failures ? [sql`update job_lanes set due = ${until} where ${this.#inLane}`] : [],
    ]);
    return changes > 0;
  }

  /**
   * Records the outcomes, and gives the other jobs back. `laneError` holds the lane back, and counts against the first
   * job without an outcome, which so cannot stay at the head of the lane if it is the cause.
   */
  async settle(laneError?: string): Promise<void> {
    const now = this.#clock.now();
    const mine = sql`claim = ${this.#token}`;
    const statements = this.#removal();
    const failures = statements.length ? 1 : this.#failures + 1;
    const open = this.#rows.find(({ id }) => !this.#outcomes.has(id));
    // A handler that does nothing would else be called again at once, without end.
    const blame = laneError ?? (this.#outcomes.size === 0 ? "The job was not attempted" : undefined);
    if (open && blame !== undefined) this.#outcomes.set(open.id, blame);
    for (const { id, attempts } of this.#rows) {
      const reason = this.#outcomes.get(id);
      if (typeof reason !== "string") continue;
      statements.push(sql`
        update jobs set claim = null, attempts = attempts + 1, error = ${reason}, due = ${
        now + backOff(attempts + 1)
      }
        where id = ${id} and ${mine}`);
    }
    statements.push(sql`update jobs set claim = null, due = ${now} where ${mine}`);
    if (laneError !== undefined) {
      statements.push(sql`
        insert into job_lanes (kind, lane, due, failures, error)
        values (${this.#lane.kind}, ${this.#lane.lane}, ${now + backOff(failures)}, ${failures}, ${laneError})
        on conflict (kind, lane) do update set due = excluded.due, failures = excluded.failures, error = excluded.error`);
    } else if (this.#failures) statements.push(sql`delete from job_lanes where ${this.#inLane}`);
    await this.#db.batch(statements);
  }

  /** Ends work that was interrupted: what was done stays done, and nothing counts as a failure. */
  async release(): Promise<void> {
    await this.#db.batch([
      ...this.#removal(),
      sql`update jobs set claim = null, due = ${this.#clock.now()} where claim = ${this.#token}`,
      ...this.#failures ? [sql`update job_lanes set due = ${this.#clock.now()} where ${this.#inLane}`] : [],
    ]);
  }

  /** The statement that removes the jobs that are done, if any are. */
  #removal(): Sql[] {
    const done = [...this.#outcomes].filter(([, reason]) => reason === null).map(([id]) => id);
    return done.length
      ? [sql`delete from jobs where claim = ${this.#token} and id in (${sql.join(done)})`]
      : [];
  }
}
