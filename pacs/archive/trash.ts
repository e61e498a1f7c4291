import { type Sql, sql } from "@gantry/db";
import { isConflictKey, readConflict } from "./conflicts.ts";
import { isDamage } from "./errors.ts";
import type { Parts } from "./parts.ts";
import { type Claim, commit, exclusively, isShared } from "./write_lock.ts";

// The table `trash` lists the files that are leaving `images/` or `conflicts/`. Recovery never takes one of them in.

const PAGE_SIZE = 500;

type Stores = Pick<Parts, "db" | "blobs">;

interface Leaving {
  blob: string;
  /** Where it is kept. Without one it is removed. */
  destination: string | null;
}

async function takeOut({ db, blobs }: Stores, files: Leaving[]): Promise<void> {
  const failures: unknown[] = [];
  // One file that cannot be moved must not keep those that are to be removed.
  for (const { blob, destination } of files) {
    // If it is missing, an earlier attempt or another node has moved it.
    if (destination) {
      await blobs.move(blob, destination).catch((error) => isDamage(error) || failures.push(error));
    }
  }
  const doomed = files.filter(({ destination }) => !destination).map(({ blob }) => blob);
  await blobs.purge(doomed.filter((blob) => !isConflictKey(blob)));
  // A conflict that comes again gets the same key, and its row before its file. So the row is looked for under the lock.
  for (const blob of doomed.filter(isConflictKey)) {
    await exclusively(db, async (tx) => {
      if (!await readConflict(tx, blob)) await blobs.purge([blob]);
    });
  }
  if (failures.length) throw failures[0];
  await commit(db, [sql`delete from trash where blob in (${sql.join(files.map(({ blob }) => blob))})`]);
}

/** Removes the files whose rows are gone. It may be cut short and run again, and on several nodes at once. */
export async function emptyTrash(parts: Stores, signal?: AbortSignal): Promise<void> {
  const failures: unknown[] = [];
  for (let after = ""; !signal?.aborted;) {
    const files = await parts.db.query<Leaving>(
      sql`select blob, destination from trash where blob > ${after} order by blob limit ${PAGE_SIZE}`,
    );
    // One file that cannot be removed must not keep all those after it.
    if (files.length) await takeOut(parts, files).catch((error) => failures.push(error));
    if (files.length < PAGE_SIZE) break;
    after = files.at(-1)!.blob;
  }
  if (failures.length) throw failures[0];
}

/**
 * Removes a finished file that has no row, or moves it `to` another key, after `statements` are committed.
 * A node can be paused between deciding and doing, while another takes the file in and acknowledges a resend of
 * it. So where there are other nodes, the decision is committed first, under the claim.
 */
export async function discard(
  parts: Parts,
  blob: string,
  { claim, to, statements = [] }: { claim: Claim; to?: string; statements?: Sql[] },
): Promise<void> {
  const { db, blobs } = parts;
  if (isShared(db)) {
    // PostgreSQL can report a full disk for a commit that has happened.
    const listed = sql`
      insert into trash (blob, destination) select ${blob}, ${to ?? null}
      where not exists (select 1 from instances where blob = ${blob}) on conflict do nothing`;
    const results = await commit(db, [...statements, listed], { claims: [claim] });
    if (results.at(-1)!.changes > 0) await takeOut(parts, [{ blob, destination: to ?? null }]);
    return;
  }
  if (statements.length) await commit(db, statements);
  if (to) return await blobs.move(blob, to);
  await blobs.remove(blob);
  // Or after a power cut, recovery would take in the copy of an image that has since been deleted.
  await blobs.flush?.(claim.prefix);
}
