import { join } from "node:path";
import { connect, type Database, sql } from "@gantry/db";
import { syncFolder } from "../folder_sync.ts";
import { exists } from "./site.ts";

async function removeAll(paths: string[]): Promise<void> {
  for (const path of paths) {
    await Deno.remove(path).catch((error) => error instanceof Deno.errors.NotFound || Promise.reject(error));
  }
}

/** A new index.db, which is built beside the old one and takes its place in one step. Disposal drops it. */
export class IndexDraft implements AsyncDisposable {
  readonly path: string;
  #folder: string;
  #db: Database | undefined;

  private constructor(folder: string) {
    this.#folder = folder;
    this.path = join(folder, "index.db.new");
  }

  /** An empty file, in place of any that an earlier run has left. The caller holds the folder's lock. */
  static async begin(folder: string): Promise<IndexDraft> {
    const draft = new IndexDraft(folder);
    await draft[Symbol.asyncDispose]();
    await Deno.writeFile(draft.path, new Uint8Array(), { createNew: true, mode: 0o600 });
    return draft;
  }

  async open(): Promise<Database> {
    return this.#db = await connect(`sqlite:${this.path}`);
  }

  /** Keeps a copy of the old index, named for the reason. Gives its path. */
  async keepOld(reason: "damaged" | "replaced"): Promise<string> {
    const kept = join(this.#folder, `index.db.${reason}-${new Date().toISOString().replace(/\D/g, "")}`);
    for (const suffix of ["", "-wal"]) {
      const path = join(this.#folder, `index.db${suffix}`);
      if (!await exists(path)) continue;
      await Deno.link(path, kept + suffix).catch(() => Deno.copyFile(path, kept + suffix));
    }
    return kept;
  }

  /** Nobody may have the old index open for writing. */
  async install(): Promise<void> {
    await this.#db!.query(sql`pragma wal_checkpoint(truncate)`);
    await this.#db!.close();
    {
      using file = await Deno.open(this.path, { write: true });
      await file.sync();
    }
    // SQLite would apply the old index's log to the new one.
    const index = join(this.#folder, "index.db");
    await removeAll([`${index}-wal`, `${index}-shm`, `${index}-journal`]);
    await syncFolder(this.#folder);
    await Deno.rename(this.path, index);
    await syncFolder(this.#folder);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#db?.close();
    await removeAll(["-wal", "-shm", "-journal", ""].map((suffix) => this.path + suffix));
  }
}
