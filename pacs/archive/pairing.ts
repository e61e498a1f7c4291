import { join, resolve } from "node:path";
import { type Database, type Queryable, sql } from "@gantry/db";
import type { BlobStore } from "./blob_store.ts";
import { ArchiveError } from "./errors.ts";
import { FolderStore } from "./folder_store.ts";
import {
  checkStoreFormat,
  ELSEWHERE,
  IDENTITY,
  type Identity,
  markIndex,
  markStore,
  readIdentity,
  readIndexIdentity,
  writeIdentity,
} from "./identity.ts";
import { refuseUnfinished } from "./maintenance/gate.ts";
import { IMAGES } from "./segments.ts";
import { exclusivelyAtStart } from "./write_lock.ts";

// An index and a store that do not belong together would look like an empty archive, or grow into two halves.

const LOST = "its index is lost, and with it users, worklist and queues; " +
  "copy in the index.db of a backup if there is one, and run gantry reindex";

/** Where an archive is said to be. */
export interface Place {
  /** The data folder, as an absolute path. */
  folder: string;
  db?: string;
  storage?: string;
  readOnly?: boolean;
  /** The operator says that the index is lost, so an empty one may take on the store. */
  rebuild?: boolean;
  /** The index holds more than the files can give back, so its loss is never made good without `rebuild`. */
  irreplaceable?: boolean;
}

/** Checks that a store and an index are of one archive, and makes them so if both are new. */
export class Pairing {
  #place: Place;
  #blobs: BlobStore;
  #folder: BlobStore;
  #kind: Identity["index"];
  #inFolder: boolean;
  /** The store for messages, without the secrets that its address may hold. */
  #name: string;
  #elsewhere: Identity | undefined;

  constructor(blobs: BlobStore, place: Place) {
    const { folder, storage = folder } = place;
    this.#place = place;
    this.#blobs = blobs;
    this.#folder = new FolderStore(folder);
    this.#kind = place.db ? "postgres" : "sqlite";
    this.#inFolder = resolve(storage) === folder;
    this.#name = /^\w+:\/\//.test(storage)
      ? storage.replace(/\/\/.*@/, "//").replace(/\?.*/, "")
      : resolve(storage);
  }

  /** What can be told without the index, so that a wrong start does not even make one. */
  async checkStore(): Promise<void> {
    const [, elsewhere, store] = await Promise.all([
      checkStoreFormat(this.#blobs, this.#name),
      readIdentity(this.#folder, ELSEWHERE),
      readIdentity(this.#blobs),
      refuseUnfinished(this.#blobs, this.#name),
    ]);
    this.#elsewhere = elsewhere;
    if (elsewhere && this.#inFolder) {
      const flags = elsewhere.index === "postgres" ? "--db and --storage" : "--storage";
      this.#refuse(`this data folder was last used with ${flags}; give the same again, ${this.#orForget()}`);
    }
    if (store && store.index !== this.#kind) {
      this.#refuse(
        store.index === "postgres"
          ? "its index is in PostgreSQL; name that with --db"
          : "its index is in SQLite; leave out --db, or move the archive with gantry migrate",
      );
    }
    if (store && this.#place.irreplaceable && this.#isOwn(store) && !await this.#hasIndexFile()) {
      this.#refuse(LOST);
    }
  }

  async checkIndex(db: Database): Promise<void> {
    const [index, store] = await Promise.all([readIndexIdentity(db), readIdentity(this.#blobs)]);
    let archive = index?.bound && index.uuid === store?.archive ? index.uuid : undefined;
    if (this.#place.readOnly) {
      if (archive || (await this.#judge(db)).legacy) return;
      throw new ArchiveError(
        "NOT_AN_ARCHIVE",
        `Cannot open the archive in ${this.#name}: it has no index yet`,
      );
    }
    if (!archive) {
      // Committed before any store has it, so that a first start which is cut short knows its own mark.
      await db.execute(
        sql`insert into archive (one, uuid, bound) values (1, ${crypto.randomUUID()}, 0) on conflict do nothing`,
      );
      archive = await exclusivelyAtStart(db, (tx) => this.#join(tx));
    }
    const known = this.#elsewhere;
    if (!this.#inFolder && (known?.archive !== archive || known.index !== this.#kind)) {
      // In turn, as processes may share a data folder.
      const identity = { archive, index: this.#kind };
      await exclusivelyAtStart(db, () => writeIdentity(this.#folder, identity, ELSEWHERE));
    }
  }

  async #join(tx: Queryable): Promise<string> {
    const { index, store } = await this.#judge(tx);
    const archive = store?.archive ?? index!.uuid;
    if (!store) await markStore(this.#blobs, { archive, index: this.#kind });
    // Our own mark, from a first start that was cut short, perhaps before its sync.
    else if (archive === index?.uuid && !index.bound) await this.#blobs.sync(IDENTITY, { rewrite: true });
    // Read back, since a folder learns from this that it has one to look for.
    await readIdentity(this.#blobs);
    await markIndex(tx, archive);
    return archive;
  }

  /** Refuses unless the two may be joined. `legacy` tells of an archive from before there were identities. */
  async #judge(
    db: Queryable,
  ): Promise<{ index?: { uuid: string; bound: number }; store?: Identity; legacy?: boolean }> {
    const index = await readIndexIdentity(db);
    const store = await readIdentity(this.#blobs);
    if (store && store.archive === index?.uuid) return { index, store };
    const { rebuild, irreplaceable } = this.#place;
    const hasRows = (await db.query(sql`select 1 from instances limit 1`)).length > 0;
    const hasFiles = (await this.#blobs.list(IMAGES)).length > 0;
    const used = hasRows || index?.bound;
    const ownIndex = this.#isOwn(store);

    if (store && index?.bound) {
      this.#refuse(
        `it is archive ${store.archive}, and the index is that of ${index.uuid}; check ${this.#flags()}`,
      );
    } else if (!store && used && (!hasFiles || (index?.bound && !rebuild))) {
      this.#refuse(
        "the index is of an archive that is not there, as there is no identity file; " +
          "check --storage, and that a shared folder is mounted",
      );
    } else if ((store || (hasFiles && !used)) && !ownIndex && !rebuild) {
      this.#refuse(
        `the index does not know this archive; check ${this.#flags()}, or run gantry reindex if the index is lost`,
      );
    } else if ((store || (hasFiles && !used)) && irreplaceable && !rebuild) {
      this.#refuse(LOST);
    } else if (!store && !hasFiles && !this.#inFolder) {
      if (this.#elsewhere) {
        this.#refuse(`this data folder's archive is not there; check ${this.#flags()}, ${this.#orForget()}`);
      }
      if ((await this.#folder.list(IMAGES)).length > 0) {
        this.#refuse(`it is empty, and ${this.#place.folder} holds images; move them with gantry migrate`);
      }
    }
    return { index, store, legacy: !store && (hasRows || !index) };
  }

  /** Whether the store's index belongs in this data folder. */
  #isOwn(store: Identity | undefined): boolean {
    return this.#kind === "sqlite" &&
      (this.#inFolder || (store !== undefined && store.archive === this.#elsewhere?.archive));
  }

  async #hasIndexFile(): Promise<boolean> {
    return (await this.#folder.list(".")).includes("index.db");
  }

  #flags(): string {
    return this.#kind === "postgres" ? "--db and --storage" : "--data and --storage";
  }

  #orForget(): string {
    return `or remove ${join(this.#place.folder, ELSEWHERE)} if this is meant`;
  }

  #refuse(reason: string): never {
    throw new ArchiveError("MISMATCH", `Cannot open the archive in ${this.#name}: ${reason}`);
  }
}
