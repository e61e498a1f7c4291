import { type Database, type Sql, sql } from "@gantry/db";
import { storageError } from "./errors.ts";
import type { Parts } from "./parts.ts";
import { type Claim, commit, isShared } from "./write_lock.ts";

// Files go into segments: folders that the index knows as open before their first file, and as sealed once each
// of their files has a row or is gone. After a crash, only the open ones need to be looked through.
//
// Among several nodes an open segment has one owner, who renews a lease on it by the database's clock. The lease
// only decides when others may take it over. What keeps images safe is that each commit checks its claim.

export const IMAGES = "images";
/** For how many milliseconds a node may be silent before others recover its segments. */
const LEASE_TIME = 15_000;
const SEGMENT_SIZE = 1000;
const NOW = sql`(extract(epoch from clock_timestamp()) * 1000)::bigint`;

/** The place of one file. Disposal says that the file is settled, unless `unsettled` was set. */
export interface Slot extends Disposable {
  readonly claim: Claim;
  readonly temporaryKey: string;
  finalKey(crc32: number): string;
  /** A file may be there without a row, so recovery must look at the segment. */
  unsettled: boolean;
}

/** An open segment that nobody was looking after. */
export interface Abandoned extends Claim {
  /** Its files were in an index that was lost, so they are not news. */
  rebuilding: boolean;
}

interface Segment {
  /** Settles once the index knows the segment. */
  claim: Promise<Claim>;
  used: number;
  active: number;
  unsettled: boolean;
}

/** The checksum in the name of a finished file; `undefined` for any other name. */
export function checksumInName(name: string): number | undefined {
  const digits = /^\d+-([0-9a-f]{8})\.dcm$/.exec(name)?.[1];
  return digits === undefined ? undefined : parseInt(digits, 16);
}

export function isTemporaryName(name: string): boolean {
  return /^\d+\.part$/.test(name);
}

export async function newestSegment(db: Database): Promise<string | undefined> {
  const [{ newest }] = await db.query<{ newest: string | null }>(
    sql`select max(prefix) as newest from segments`,
  );
  return newest ?? undefined;
}

/** When a segment began, as its name tells. */
function timeInName(prefix: string): number {
  return Date.parse(prefix.replace(/^\w+\/(.+)\/(\d\d)(\d\d)(\d\d)(\d{3})-.*/, "$1T$2:$3:$4.$5Z")) || 0;
}

/** The segments that this node writes to or recovers. */
export class Segments implements AsyncDisposable {
  #db: Database;
  #blobs: Parts["blobs"];
  #leaseTime: number;
  #current: Segment | undefined;
  /** The owner's token of each, by prefix. */
  #held = new Map<string, string>();
  /** Segments that are finished with, of which the index has not been told yet. */
  #finished = new Set<Segment>();
  #releasing = Promise.resolve();
  #renewedAt = 0;

  constructor({ db, blobs }: Pick<Parts, "db" | "blobs">, { leaseTime = LEASE_TIME } = {}) {
    this.#db = db;
    this.#blobs = blobs;
    this.#leaseTime = leaseTime;
  }

  async reserve(): Promise<Slot> {
    const lapsed = isShared(this.#db) && performance.now() - this.#renewedAt > this.#leaseTime;
    if (lapsed || this.#current?.used === SEGMENT_SIZE) this.#retire();
    const segment = this.#current ??= { claim: this.#register(), used: 0, active: 0, unsettled: false };
    const number = String(segment.used++).padStart(3, "0");
    segment.active++;
    let claim: Claim;
    try {
      claim = await segment.claim;
    } catch (cause) {
      if (this.#current === segment) this.#current = undefined;
      throw storageError("add to the index", cause);
    }
    const slot: Slot = {
      claim,
      temporaryKey: `${claim.prefix}/${number}.part`,
      finalKey: (crc32) => `${claim.prefix}/${number}-${crc32.toString(16).padStart(8, "0")}.dcm`,
      unsettled: false,
      [Symbol.dispose]: () => {
        segment.active--;
        segment.unsettled ||= slot.unsettled;
        // The claim may be lost, and then every later file would fail too.
        if (slot.unsettled && segment === this.#current && isShared(this.#db)) this.#current = undefined;
        this.#finishIfDone(segment);
      },
    };
    return slot;
  }

  /** Renews the leases, and hands the segments in which a store has failed to recovery. */
  async tend(): Promise<void> {
    if (this.#current?.unsettled) this.#retire();
    if (isShared(this.#db) && this.#held.size > 0) {
      const began = performance.now();
      const current = this.#current;
      const claim = await current?.claim.catch(() => undefined);
      const renewed = await this.#db.query<{ owner: string }>(
        sql`update segments set lease = ${NOW} + ${this.#leaseTime}
          where sealed = 0 and owner in (${sql.join(["", ...this.#held.values()])}) returning owner`,
        { signal: AbortSignal.timeout(this.#leaseTime) },
      );
      this.#renewedAt = Math.max(this.#renewedAt, began);
      if (this.#current === current && !renewed.some(({ owner }) => owner === claim?.owner)) this.#retire();
    }
    this.#release();
  }

  /** The open segments that no live node holds, oldest first. */
  async abandoned(signal: AbortSignal): Promise<string[]> {
    const rows = await this.#db.query<{ prefix: string }>(
      sql`select prefix from segments where sealed = 0 and ${this.#unowned()} order by prefix`,
      { signal },
    );
    return rows.map(({ prefix }) => prefix).filter((prefix) => !this.#held.has(prefix));
  }

  /** Takes an abandoned segment, unless another node was first, and seals it if `recover` succeeds. */
  async takeOver<T>(prefix: string, recover: (segment: Abandoned) => Promise<T>): Promise<T | undefined> {
    const owner = crypto.randomUUID();
    // SQLite's one process needs no claim, so it can clear a full disk before it writes anything.
    const [{ rows: [taken] }] = await commit(this.#db, [
      isShared(this.#db)
        ? sql`update segments set owner = ${owner}, lease = ${this.#lease()}
          where prefix = ${prefix} and sealed = 0 and ${this.#unowned()} returning rebuilding`
        : sql`select rebuilding from segments where prefix = ${prefix} and sealed = 0`,
    ]);
    if (!taken) return undefined;
    this.#held.set(prefix, owner);
    try {
      const result = await recover({ prefix, owner, rebuilding: taken.rebuilding === 1 });
      await this.#seal({ prefix, owner });
      return result;
    } catch (error) {
      // Failing that, the lease runs out.
      await this.#write(sql`update segments set lease = 0 where prefix = ${prefix} and owner = ${owner}`)
        .catch(() => {});
      throw error;
    } finally {
      this.#held.delete(prefix);
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#retire();
    this.#release();
    await this.#releasing;
  }

  #lease(): Sql {
    return isShared(this.#db) ? sql`${NOW} + ${this.#leaseTime}` : sql`0`;
  }

  #unowned(): Sql {
    // Nobody could renew a lease while the server was down.
    const started = sql`(extract(epoch from pg_postmaster_start_time()) * 1000)::bigint`;
    return isShared(this.#db)
      ? sql`(lease = 0 or greatest(lease, ${started} + ${this.#leaseTime}) < ${NOW})`
      : sql`1 = 1`;
  }

  async #register(): Promise<Claim> {
    this.#renewedAt = performance.now();
    for (;;) {
      // Names never go back, though a clock may: an index from a backup looks only for later names than it knows.
      const newest = await newestSegment(this.#db) ?? "";
      const earliest = timeInName(newest) + 1;
      const [day, time] = new Date(Math.max(Date.now(), earliest)).toISOString().split("T");
      const owner = crypto.randomUUID();
      const prefix = `${IMAGES}/${day}/${time.replace(/\D/g, "")}-${owner.slice(0, 8)}`;
      // Another node may have begun one meanwhile.
      const insert = sql`
        insert into segments (prefix, sealed, owner, lease) select ${prefix}, 0, ${owner}, ${this.#lease()}
        where not exists (select 1 from segments where prefix > ${prefix} and prefix > ${newest})`;
      this.#held.set(prefix, owner);
      let changes = 0;
      try {
        changes = await this.#write(insert);
      } finally {
        if (changes === 0) this.#held.delete(prefix);
      }
      if (changes) return { prefix, owner };
    }
  }

  async #write(statement: Sql): Promise<number> {
    const db = this.#db;
    return (isShared(db) ? (await commit(db, [statement]))[0] : await db.execute(statement)).changes;
  }

  async #seal({ prefix, owner }: Claim): Promise<void> {
    // Nobody looks into a sealed segment, so a power cut must not bring a file back.
    await this.#blobs.flush?.(prefix);
    await this.#blobs.tidy?.(prefix);
    await this.#write(sql`
      update segments set sealed = 1, owner = null, lease = 0, rebuilding = 0
      where prefix = ${prefix} ${isShared(this.#db) ? sql`and owner = ${owner}` : sql``}`);
  }

  #retire(): void {
    const segment = this.#current;
    this.#current = undefined;
    if (segment) this.#finishIfDone(segment);
  }

  #finishIfDone(segment: Segment): void {
    if (segment === this.#current || segment.active > 0) return;
    this.#finished.add(segment);
    this.#release();
  }

  /** What fails is tried again by `tend`. A segment that stays open costs only a look by recovery. */
  #release(): void {
    this.#releasing = this.#releasing.then(async () => {
      for (const segment of this.#finished) {
        const claim = await segment.claim.catch(() => void this.#finished.delete(segment));
        if (!claim) continue;
        if (!segment.unsettled) await this.#seal(claim);
        else if (isShared(this.#db)) {
          // Even if another node has sealed it meanwhile: a file may have come after that node looked.
          await this.#write(sql`
            insert into segments (prefix, sealed) values (${claim.prefix}, 0)
            on conflict (prefix) do update set sealed = 0, owner = null, lease = 0`);
        }
        this.#finished.delete(segment);
        this.#held.delete(claim.prefix);
      }
    }).catch(() => {});
  }
}
