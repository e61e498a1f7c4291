import { type Database, sql } from "@gantry/db";
import type { Logger } from "@gantry/logger";
import { type Clock, SYSTEM_CLOCK } from "./clock.ts";
import { type Batching, Claim, type Job, LEASE, reasonOf } from "./job_claim.ts";
import { createJobTables, JobTable, type Lane } from "./job_table.ts";

export type { Job };

/** Does the jobs of one kind. A job runs at least once: after a crash it may run again. */
export interface JobHandler<Payload = unknown> extends Batching {
  /**
   * Calls `done` or `fail` on the jobs; the rest come again. It throws if the fault is the destination's and not a
   * job's, which holds the whole lane back. On each node a lane has one call at a time.
   */
  run(jobs: Job<Payload>[], context: { lane: string; signal: AbortSignal }): Promise<void>;
}

export interface JobQueueOptions {
  log: Logger;
  clock?: Clock;
}

/** What other processes queue or retry is not announced here. */
const POLL_INTERVAL = 2000;

/** Runs the jobs of a `JobTable`. Several nodes may share one in PostgreSQL, if their clocks agree. */
export class JobQueue extends JobTable implements AsyncDisposable {
  #db: Database;
  #log: Logger;
  #clock: Clock;
  #handlers = new Map<string, JobHandler>();
  #working = new Map<string, Promise<void>>();
  /** Of the batches that are running. */
  #interrupts = new Set<AbortController>();
  #news = Promise.withResolvers<void>();
  #loop: Promise<void> | undefined;
  #stopped = false;
  /** So that a full disk is logged once, and not at every poll. */
  #unwritable = false;

  private constructor(db: Database, { log, clock = SYSTEM_CLOCK }: JobQueueOptions) {
    super(db, { clock });
    this.#db = db;
    this.#log = log;
    this.#clock = clock;
  }

  /** Makes the tables if need be. Nothing runs before `start`. */
  static async open(db: Database, options: JobQueueOptions): Promise<JobQueue> {
    await createJobTables(db);
    return new JobQueue(db, options);
  }

  /** Jobs of a kind that has no handler stay as they are. */
  handle<Payload>(kind: string, handler: JobHandler<Payload>): void {
    this.#handlers.set(kind, handler as JobHandler);
    this.wake();
  }

  /** Runs jobs as they fall due, until the queue is disposed. On SQLite, only the folder's one writer may call it. */
  start(): void {
    this.#loop ??= this.#run();
  }

  override wake(): void {
    this.#news.resolve();
  }

  /** Resolves when nothing is due or running. It works without `start`. */
  async drain(): Promise<void> {
    for (await this.#dispatch(); this.#working.size > 0; await this.#dispatch()) {
      await Promise.race(this.#working.values());
    }
  }

  /** Interrupts the handlers, and gives their jobs back. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.#stopped = true;
    for (const interrupt of this.#interrupts) interrupt.abort();
    this.wake();
    await this.#loop;
    await Promise.all(this.#working.values());
  }

  async #run(): Promise<void> {
    let reclaimed = this.#db.dialect !== "sqlite", failing = false;
    while (!this.#stopped) {
      // Made before the query, so that a job that is added during it is not slept through.
      this.#news = Promise.withResolvers();
      let next = Infinity;
      try {
        if (!reclaimed) await this.#reclaim();
        reclaimed = true;
        next = await this.#dispatch();
        failing = false;
      } catch (error) {
        if (!failing) this.#log.error("Cannot read the queue; trying on", { error });
        failing = true;
      }
      using _timer = this.#clock.after(Math.min(next - this.#clock.now(), POLL_INTERVAL), () => this.wake());
      await this.#news.promise;
    }
  }

  /** Every claim is of a process that has ended. And a restart often follows a repair, so lanes are tried at once. */
  async #reclaim(): Promise<void> {
    await this.#db.batch([
      sql`update jobs set claim = null, due = ${this.#clock.now()} where claim is not null`,
      sql`update job_lanes set due = ${this.#clock.now()}`,
    ]);
  }

  /** Sets the lanes to work that are due, and tells when the next one is. */
  async #dispatch(): Promise<number> {
    if (this.#handlers.size === 0) return Infinity;
    const kinds = [...this.#handlers.keys()].map((kind) =>
      sql`select min(kind), min(lane) from (select kind, lane from jobs where kind = ${kind} order by lane limit 1) j`
    );
    // It hops through the index from lane to lane, so its cost does not depend on the number of jobs.
    const lanes = await this.#db.query<Lane & { due: number; held: number | null }>(sql`
      with recursive lanes (kind, lane) as (
        ${sql.join(kinds, sql` union all `)}
        union all
        select kind, (select min(lane) from jobs where kind = lanes.kind and lane > lanes.lane)
        from lanes where lane is not null)
      select kind, lane,
        (select min(due) from jobs where kind = lanes.kind and lane = lanes.lane) as due,
        (select due from job_lanes where kind = lanes.kind and lane = lanes.lane) as held
      from lanes where lane is not null`);
    let next = Infinity;
    for (const { kind, lane, due, held } of lanes) {
      const name = JSON.stringify([kind, lane]), at = Math.max(due, held ?? 0);
      if (this.#stopped || this.#working.has(name)) continue;
      if (at > this.#clock.now()) next = Math.min(next, at);
      else {
        const work = this.#work({ kind, lane }).then((ran) => {
          this.#working.delete(name);
          if (ran) this.wake();
        });
        this.#working.set(name, work);
      }
    }
    return next;
  }

  /** Runs one batch. False if there was none, or the database failed: then the next poll is soon enough. */
  async #work(lane: Lane): Promise<boolean> {
    const handler = this.#handlers.get(lane.kind)!;
    const claim = new Claim(lane, { db: this.#db, clock: this.#clock });
    const interrupt = new AbortController(), { signal } = interrupt;
    const interrupted = new Promise<void>((resolve) => signal.addEventListener("abort", () => resolve()));
    this.#interrupts.add(interrupt);
    try {
      const jobs = await claim.take(handler);
      if (jobs.length === 0) return false;
      let laneError: string | undefined;
      try {
        await using _lease = this.#keep(claim, interrupt);
        // A handler that ignores the signal must not hold up the shutdown.
        if (!signal.aborted) {
          await Promise.race([handler.run(jobs, { lane: lane.lane, signal }), interrupted]);
        }
      } catch (error) {
        laneError = reasonOf(error);
      }
      if (signal.aborted) await claim.release();
      else {
        await claim.settle(laneError);
        const { failed } = claim;
        if (laneError !== undefined) this.#log.warn("A queue is held back", { ...lane, reason: laneError });
        else if (failed.length) {
          // Without the reasons, in which a peer may name a patient.
          this.#log.warn("Jobs failed; `gantry queue list` tells why", {
            ...lane,
            count: failed.length,
            first: failed[0],
          });
        }
      }
      this.#unwritable = false;
      return true;
    } catch (error) {
      if (!this.#unwritable) {
        this.#log.error("Cannot update the queue; its jobs run again", { ...lane, error });
      }
      this.#unwritable = true;
      return false;
    } finally {
      this.#interrupts.delete(interrupt);
    }
  }

  /** Renews the lease until it is disposed, and interrupts the work if the claim is lost. */
  #keep(claim: Claim, interrupt: AbortController): AsyncDisposable {
    let timer: Disposable, renewal: Promise<void> | undefined, ended = false;
    const schedule = () => {
      timer = this.#clock.after(LEASE / 3, () => {
        // If the database is away, the work goes on: at worst it is done twice.
        renewal = claim.renew().catch(() => true).then((held) => {
          if (ended) return;
          if (held) schedule();
          else interrupt.abort();
        });
      });
    };
    schedule();
    return {
      async [Symbol.asyncDispose]() {
        ended = true;
        timer[Symbol.dispose]();
        await renewal;
      },
    };
  }
}
