import { type BatchResult, type Database, DbError, type Queryable, type Sql, sql } from "@gantry/db";

// The images' tables have one writer at a time, on PostgreSQL as on SQLite. So nodes cannot deadlock or count an
// instance twice, and the change feed's numbers are given out in the order of their commits. Files are written
// outside the lock, and a group of rows is one round trip, so it is held only while the server works.

/** The right to add rows for the files of a segment, and to remove them. Another node may take it over. */
export interface Claim {
  prefix: string;
  /** New for each claim, so that a commit which was given up for lost cannot land under the next one. */
  owner: string;
}

/** A stored format: nodes of different releases must agree on it. The second number tells schemas apart. */
const KEY = sql`1734438516, 'archive'::regclass::oid::integer`;
// A plan that was made while a table was nearly empty would walk it until the next ANALYZE.
const LOCK = sql`select set_config('enable_seqscan', 'off', true), pg_advisory_xact_lock(${KEY})`;
/** What `check_claim` of the schema raises. */
const CLAIM_LOST = "GA001";
const STALLED_AFTER = 10_000;
/** Or a connection that fell silent would hold up all of this node's writers until TCP gives up. */
const COMMIT_TIMEOUT = 60_000;

const turns = new WeakMap<Database, Promise<unknown>>();

/** Whether other processes may write to the archive. With SQLite, the data folder's lock keeps them out. */
export function isShared(db: Queryable): boolean {
  return db.dialect === "postgres";
}

export function isClaimLost(error: unknown): boolean {
  return error instanceof DbError && error.nativeCode === CLAIM_LOST;
}

/** Ends the sessions of other nodes that fell silent in a transaction, and keep a writer waiting. */
export async function endStalledSessions(db: Database, after = STALLED_AFTER): Promise<void> {
  await db.query(sql`
    select pg_terminate_backend(pid) from pg_stat_activity
    where usename = current_user and application_name = current_setting('application_name')
      and wait_event_type = 'Client' and state_change < clock_timestamp() - ${after} * interval '1 millisecond'
      and pid in (
        select unnest(pg_blocking_pids(pid)) from pg_locks
        where locktype = 'advisory' and (classid::integer, objid::integer) = (${KEY})
          and database = (select oid from pg_database where datname = current_database()))`);
}

/** A node's writers queue here, where they take up none of its connections. */
function inTurn<T>(db: Database, write: () => Promise<T>): Promise<T> {
  const turn = (turns.get(db) ?? Promise.resolve()).then(async () => {
    const watch = setInterval(() => endStalledSessions(db).catch(() => {}), STALLED_AFTER / 4);
    try {
      // The tables of higher layers have other writers, with which the ingest hook can deadlock.
      for (let attempt = 0;; attempt++) {
        try {
          return await write();
        } catch (error) {
          if (attempt === 3 || !(error instanceof DbError && error.code === "SERIALIZATION")) throw error;
        }
      }
    } finally {
      clearInterval(watch);
    }
  });
  turns.set(db, turn.catch(() => {}));
  return turn;
}

/** Runs statements as the one writer, all or none. None runs if one of the claims is lost. */
export async function commit(
  db: Database,
  statements: readonly Sql[],
  { claims = [] }: { claims?: Iterable<Claim> } = {},
): Promise<BatchResult[]> {
  if (!isShared(db)) return await db.batch(statements);
  const opening = [
    LOCK,
    ...Array.from(claims, ({ prefix, owner }) => sql`select check_claim(${prefix}, ${owner})`),
  ];
  const signal = AbortSignal.timeout(COMMIT_TIMEOUT);
  const results = await inTurn(db, () => db.batch([...opening, ...statements], { signal }));
  // A commit that is cancelled while it waits for a synchronous standby reports success, though only the primary has it.
  signal.throwIfAborted();
  return results.slice(opening.length);
}

/** A transaction as the one writer. It may be run again, and waits for nothing slow: every node's ingest waits for it. */
export function exclusively<T>(db: Database, work: (tx: Queryable) => Promise<T>): Promise<T> {
  if (!isShared(db)) return db.transaction(work);
  return inTurn(db, () =>
    db.transaction(async (tx) => {
      await tx.execute(LOCK);
      return await work(tx);
    }, { signal: AbortSignal.timeout(COMMIT_TIMEOUT) }));
}

/** The same for a node's start, which waits for the store, and meanwhile shows that it has not fallen silent. */
export function exclusivelyAtStart<T>(db: Database, work: (tx: Queryable) => Promise<T>): Promise<T> {
  if (!isShared(db)) return db.transaction(work);
  return exclusively(db, async (tx) => {
    let beat: Promise<unknown> | undefined;
    // If the session is lost, the next statement or the commit says so.
    const pulse = setInterval(() => beat = tx.query(sql`select 1`).catch(() => {}), STALLED_AFTER / 4);
    try {
      return await work(tx);
    } finally {
      clearInterval(pulse);
      await beat;
    }
  });
}
