import type { Database } from "@gantry/db";
import type { Logger } from "@gantry/logger";
import type { BlobStore } from "./blob_store.ts";
import type { ChangeFeed } from "./change_feed.ts";
import type { Reader } from "./index_reader.ts";
import type { IngestHook } from "./ingest_hook.ts";

/** What an archive stands on. */
export interface Parts {
  db: Database;
  /** The same index. */
  reader: Reader;
  blobs: BlobStore;
  log: Logger;
  feed: ChangeFeed;
  hook?: IngestHook;
}

export type Index = Pick<Parts, "db" | "reader">;
