import { posix } from "node:path";
import { type Queryable, sql } from "@gantry/db";
import { isConflictKey } from "../conflicts.ts";
import { statementsFor } from "../index_writer.ts";
import type { InventoriedStore } from "../inventory.ts";
import { IMAGES } from "../segments.ts";
import { damagedKey, inspect, isImageKey, isTemporaryKey, RESEND } from "./inspect.ts";
import { CONFLICTS, inOrder, listedConflicts, type StoredFile, walk } from "./listing.ts";
import { advanceSequences, refill } from "./tables.ts";
import type { Task } from "./task.ts";

/** What the old index knew of each instance, in a temporary table. */
export const CREATE_KNOWN =
  sql`create temporary table known (blob text primary key, uid text not null unique, received bigint not null)`;
export const SELECT_KNOWN = sql`select blob, uid, received from instances`;

const GROUP_SIZE = 64;

/** Those that the old index had, and the new one has not. */
export function lostInstances(db: Queryable): AsyncGenerator<{ blob: string; uid: string }> {
  const select = sql`
    select blob, uid from (
      select blob, uid from known
      where not exists (select 1 from instances i where i.uid = known.uid)
        and not exists (select 1 from instances i where i.blob = known.blob)
    ) as lost`;
  return inOrder(db, { select, by: "blob" });
}

/** The segments in the store, oldest first. */
async function* segmentsIn(blobs: InventoriedStore): AsyncGenerator<string> {
  const matching = async (prefix: string, pattern: RegExp) =>
    (await blobs.list(prefix)).filter((name) => pattern.test(name)).sort().map((name) => `${prefix}/${name}`);
  for (const day of await matching(IMAGES, /^\d{4}-\d\d-\d\d$/)) {
    yield* await matching(day, /^\d+-[0-9a-f]{8}$/);
  }
}

/** Fills the images' tables from the files, in one transaction that has the table `known`. It changes no file. */
export class Rebuild {
  #tx: Queryable;
  #blobs: InventoriedStore;
  #task: Task;
  #feedIsBehind: boolean;

  constructor(tx: Queryable, options: { blobs: InventoriedStore; task: Task; feedIsBehind: boolean }) {
    this.#tx = tx;
    this.#blobs = options.blobs;
    this.#task = options.task;
    this.#feedIsBehind = options.feedIsBehind;
  }

  async run(): Promise<void> {
    const tx = this.#tx;
    const open = await tx.execute(
      sql`update segments set sealed = 1, owner = null, lease = 0 where sealed = 0`,
    );
    await refill(tx, ["studies", "series", "instances", "headers"], async () => {
      for await (const prefix of segmentsIn(this.#blobs)) await this.#addSegment(prefix);
    });
    await this.#confirmLosses();
    // Either is also how the index of a backup looks, once the archive has stored or deleted more.
    this.#feedIsBehind ||= open.changes > 0 || !(await lostInstances(tx).next()).done;
    await this.#addConflicts();
    await this.#announce();
  }

  /** A segment stays open if it has files to be moved or removed, which recovery does after the commit. */
  async #addSegment(prefix: string): Promise<void> {
    const tx = this.#tx, task = this.#task;
    const all = await Array.fromAsync(walk(this.#blobs, prefix));
    const files = all.filter(({ key }) => isImageKey(key)).sort((a, b) => a.key < b.key ? -1 : 1);
    let added = 0;
    for (let at = 0; at < files.length; at += GROUP_SIZE) {
      added += await this.#addFiles(files.slice(at, at + GROUP_SIZE));
    }
    task.signal?.throwIfAborted();
    const open = added < files.length || all.some(({ key }) => isTemporaryKey(key));
    const { changes } = await tx.execute(sql`
      insert into segments (prefix, sealed) values (${prefix}, 1) on conflict do nothing`);
    // The index was new or from a backup, so its feed has been further than it knows.
    this.#feedIsBehind ||= changes > 0;
    if (open) await tx.execute(sql`update segments set sealed = 0, rebuilding = 1 where prefix = ${prefix}`);
  }

  /** Tells how many got a row. */
  async #addFiles(files: StoredFile[]): Promise<number> {
    const tx = this.#tx, task = this.#task;
    const look = async ({ key, modified }: StoredFile) => ({
      key,
      modified,
      ...await inspect(this.#blobs, { blob: key }, task),
    });
    const statements = [];
    for await (const { key, modified, record, flaw } of task.map(files, look)) {
      task.advance();
      if (flaw) {
        const [old] = await tx.query<{ uid: string }>(
          sql`delete from known where blob = ${key} returning uid`,
        );
        const problem = `${flaw.problem}, and goes to damaged/`;
        task.find({
          ...flaw,
          file: key,
          uid: old?.uid,
          problem,
          remedy: "send the image again, or import it from a backup",
        });
        continue;
      }
      const [old] = await tx.query<{ blob: string; received: number }>(
        sql`select blob, received from known where uid = ${record.image.SOPInstanceUID}`,
      );
      // Of two files with one UID, the one that had it keeps it.
      if (old && old.blob !== key && isImageKey(old.blob) && await this.#blobs.size(old.blob) !== undefined) {
        continue;
      }
      statements.push(
        // The last one would tell the change feed.
        ...statementsFor(record).slice(0, -1),
        sql`update instances set received = ${old?.received ?? Math.round(modified)} where blob = ${key}`,
      );
    }
    if (statements.length) await tx.batch(statements);
    const [{ added }] = await tx.query<{ added: number }>(
      sql`select count(*) as added from instances where blob in (${sql.join(files.map(({ key }) => key))})`,
    );
    return added;
  }

  /** No row is dropped on the word of a listing alone. */
  async #confirmLosses(): Promise<void> {
    await this.#task.each(lostInstances(this.#tx), async ({ blob }) => {
      if (!isImageKey(blob) || await this.#blobs.size(blob) === undefined) return;
      const open = await this.#tx.query(
        sql`select 1 from segments where prefix = ${posix.dirname(blob)} and sealed = 0`,
      );
      if (open.length === 0) throw new Error(`the storage has ${blob}, and does not list it`);
    });
  }

  async #addConflicts(): Promise<void> {
    const tx = this.#tx, task = this.#task, blobs = this.#blobs;
    await task.each(listedConflicts(tx), async ({ blob, uid }) => {
      if (isConflictKey(blob) && await blobs.size(blob) !== undefined) return;
      await tx.execute(sql`delete from conflicts where blob = ${blob}`);
      task.find({
        kind: "missing",
        file: blob,
        uid,
        problem: "the conflict's file is missing",
        remedy: `${RESEND}, and reindex`,
      });
    });
    await task.each(walk(blobs, CONFLICTS), async ({ key, modified }) => {
      if (!isConflictKey(key)) return;
      const { record, flaw } = await inspect(blobs, { blob: key }, task);
      task.advance();
      if (record) {
        await tx.execute(sql`
          insert into conflicts (blob, uid, received, source)
          values (${key}, ${record.image.SOPInstanceUID}, ${Math.round(modified)}, ${record.source})
          on conflict (blob) do update set uid = excluded.uid, source = excluded.source`);
        return;
      }
      const [old] = await tx.query<{ uid: string }>(
        sql`delete from conflicts where blob = ${key} returning uid`,
      );
      await tx.execute(sql`
        insert into trash (blob, destination) values (${key}, ${damagedKey(key)}) on conflict do nothing`);
      const problem = `${flaw.problem}, and goes to damaged/`;
      task.find({ ...flaw, file: key, uid: old?.uid, problem, remedy: `${RESEND}, and reindex` });
    });
  }

  /** Tells the feed of the instances that it may not have had. */
  async #announce(): Promise<void> {
    const tx = this.#tx;
    const now = Date.now();
    // The cursors that were given out are unknown, and no archive has had a change for every microsecond.
    const [leap] = this.#feedIsBehind
      ? await tx.query<{ id: number }>(sql`
        insert into changes (id, kind, time, study_uid, series_uid)
        select case when max(id) >= ${now * 1000} then max(id) + 1 else ${
        now * 1000
      } end, 'deleted', ${now}, '', ''
        from changes returning id`)
      : [];
    if (leap) await advanceSequences(tx);
    const { changes } = await tx.execute(sql`
      insert into changes (kind, time, study_uid, series_uid, instance_uid)
      select 'stored', ${now}, s.uid, r.uid, i.uid
      from instances i join series r on r.id = i.series_id join studies s on s.id = r.study_id
      where not exists (select 1 from known where known.uid = i.uid) order by i.id`);
    // Where nothing follows it, the deletion of no series stays to hold the cursor.
    if (leap && changes > 0) await tx.execute(sql`delete from changes where id = ${leap.id}`);
  }
}
