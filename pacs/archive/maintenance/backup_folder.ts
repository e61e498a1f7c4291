import { join } from "node:path";
import { type Database, sql } from "@gantry/db";
import { claimFolder } from "../data_folder.ts";
import { ArchiveError } from "../errors.ts";
import { makeFolder } from "../folder_sync.ts";
import { type Identity, markStore, readIdentity, writeIdentity } from "../identity.ts";
import { connectIndex } from "../index_database.ts";
import { InventoriedFolder } from "../inventory.ts";
import { UNFINISHED } from "./gate.ts";
import type { IndexDraft } from "./index_draft.ts";
import { isCorruption, isListed } from "./listing.ts";
import { exists, finishDeletions, isEmpty } from "./site.ts";
import type { Task } from "./task.ts";

/** The file that makes a folder a backup. It has the cursors that its index may be at, if no server has changed it. */
const RECORD = "backup";

async function cursorOf(db: Database): Promise<number> {
  return (await db.query<{ id: number }>(sql`select coalesce(max(id), 0) as id from changes`))[0].id;
}

export function wrongDestination(folder: string, reason: string): ArchiveError {
  return new ArchiveError("INVALID_LOCATION", `Cannot back up to ${folder}: ${reason}`);
}

/** The destination of a backup, locked. */
export class BackupFolder implements AsyncDisposable {
  readonly blobs: InventoriedFolder;
  #folder: string;
  #identity: Identity;
  #lock: Disposable | undefined;
  /** The index of the last backup, if it can be read. */
  #previous: { db: Database; cursor: number } | undefined;

  constructor(folder: string, archive: string) {
    this.blobs = new InventoriedFolder(folder);
    this.#folder = folder;
    this.#identity = { archive, index: "sqlite" };
  }

  /** Takes a folder that is empty, or a backup of the same archive that was not used as an archive since. */
  async claim(): Promise<void> {
    const folder = this.#folder, { blobs } = this;
    const unfinished = await readIdentity(blobs, UNFINISHED);
    const owner = unfinished ?? await readIdentity(blobs);
    if (owner && owner.archive !== this.#identity.archive) {
      throw wrongDestination(folder, "it belongs to another archive");
    }
    if (!unfinished && !(owner?.index === "sqlite" && await exists(join(folder, RECORD)))) {
      if (!await isEmpty(blobs)) {
        throw wrongDestination(folder, "it is neither empty nor a backup of this archive");
      }
      await makeFolder(folder);
      await writeIdentity(blobs, this.#identity, UNFINISHED);
    }
    this.#lock = await claimFolder(folder);
    await this.#openPrevious();
    if (this.#previous && !(await this.#cursors()).includes(this.#previous.cursor)) {
      throw wrongDestination(
        folder,
        "images were stored in it or deleted from it since the last backup; use a new folder",
      );
    }
    await markStore(blobs, this.#identity);
    // The last run may have ended before it had carried out what it decided.
    if (this.#previous) {
      await finishDeletions({ db: this.#previous.db, blobs })
        .catch((error) => isCorruption(error) || Promise.reject(error));
    }
  }

  /** How far the change feed had come at the last backup. */
  get cursor(): number {
    return this.#previous?.cursor ?? 0;
  }

  async hadBefore(key: string): Promise<boolean> {
    return this.#previous !== undefined &&
      await isListed(this.#previous.db, key).catch((error) => !isCorruption(error) && Promise.reject(error));
  }

  /** The step that makes the new backup the one that counts. */
  async install(draft: IndexDraft, { snapshot, task }: { snapshot: Database; task: Task }): Promise<void> {
    const cursors = [await cursorOf(snapshot), ...this.#previous ? [this.#previous.cursor] : []];
    await this.blobs.remove(`${RECORD}.part`);
    {
      await using writer = await this.blobs.create(`${RECORD}.part`);
      await writer.write(new TextEncoder().encode(`${JSON.stringify({ time: new Date(), cursors })}\n`));
      await writer.commit(RECORD);
    }
    const continued = await this.#isContinuedBy(snapshot);
    await this.#previous?.db.close();
    if (!continued) {
      task.find({
        kind: "database",
        problem: `the archive's index does not go on from its last copy, which is kept as ${await draft
          .keepOld("replaced")}`,
        remedy:
          "if users, worklist or queues were lost, make that file the archive's index.db and run gantry reindex",
      });
    }
    await draft.install();
    await this.blobs.purge([UNFINISHED]);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#previous?.db.close();
    this.#lock?.[Symbol.dispose]();
  }

  /** An index that was lost and made anew lacks the feed's old entries, and the users with them. */
  async #isContinuedBy(snapshot: Database): Promise<boolean> {
    if (!this.#previous) return true;
    const last = sql`select time from changes where id = ${this.cursor}`;
    const [[was], [is]] = await Promise.all([this.#previous.db.query(last), snapshot.query(last)]);
    return was?.time === is?.time;
  }

  async #cursors(): Promise<number[]> {
    try {
      return [...JSON.parse(await Deno.readTextFile(join(this.#folder, RECORD))).cursors];
    } catch {
      throw wrongDestination(this.#folder, `its file "${RECORD}" cannot be read; use a new folder`);
    }
  }

  async #openPrevious(): Promise<void> {
    if (!await exists(join(this.#folder, "index.db"))) return;
    let db: Database | undefined;
    try {
      // As a writer, so that closing it empties its log into it.
      db = await connectIndex(this.#folder);
      this.#previous = { db, cursor: await cursorOf(db) };
    } catch (error) {
      await db?.close();
      if (!isCorruption(error)) throw error;
    }
  }
}
