import { sql } from "@gantry/db";
import type { Ingest } from "./ingest.ts";
import type { Parts } from "./parts.ts";
import { findUnknownSegments, recoverSegment } from "./recovery.ts";
import type { Segments } from "./segments.ts";
import { emptyTrash } from "./trash.ts";

/** A fifth of a lease. */
const INTERVAL = 3000;
const MOST_ROUNDS_SKIPPED = 200;

/** Brings files and index back in step: at the start, and from then on after each failure, here or on another node. */
export class Housekeeping implements AsyncDisposable {
  #parts: Parts;
  #ingest: Ingest;
  #segments: Segments;
  #stopping = new AbortController();
  #timer: ReturnType<typeof setInterval>;
  #tending: Promise<void> | undefined;
  #cleaning: Promise<void> | undefined;
  #logIsSecure = false;
  /** Chores that have failed, each of which waits twice as long as the last time. */
  #failed = new Map<string, { pause: number; left: number }>();

  constructor(
    parts: Parts,
    { ingest, segments, interval = INTERVAL }: { ingest: Ingest; segments: Segments; interval?: number },
  ) {
    this.#parts = parts;
    this.#ingest = ingest;
    this.#segments = segments;
    // Apart, so that a long recovery does not cost the leases. While the index is away, stores and searches say so.
    this.#timer = setInterval(() => {
      this.#tending ??= segments.tend().catch(() => {}).finally(() => this.#tending = undefined);
      this.#cleaning ??= this.#clean().catch(() => {}).finally(() => this.#cleaning = undefined);
    }, interval);
    Deno.unrefTimer(Number(this.#timer));
  }

  /** Does what can be done now. Segments under another node's lease are left for later. */
  async start(): Promise<void> {
    this.#cleaning = findUnknownSegments(this.#parts).then(() => this.#clean());
    await this.#cleaning.finally(() => this.#cleaning = undefined);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#stopping.abort();
    await this.#cleaning;
    clearInterval(this.#timer);
    await Promise.all([this.#tending, this.#cleaning]);
  }

  async #clean(): Promise<void> {
    const { signal } = this.#stopping;
    const { log } = this.#parts;
    const abandoned = await this.#segments.abandoned(signal);
    await this.#attempt("trash", "Cannot remove deleted files", async () => {
      if (await this.#secureLog()) await emptyTrash(this.#parts, signal);
    });
    for (const prefix of abandoned) {
      await this.#attempt(prefix, "Cannot recover all of a folder", async () => {
        const counts = await this.#segments.takeOver(
          prefix,
          (segment) => recoverSegment(this.#parts, { segment, ingest: this.#ingest, signal }),
        );
        if (counts && counts.adopted + counts.removed > 0) {
          log.info("Recovered what a failure or an unclean stop left", { folder: prefix, ...counts });
        }
      });
    }
  }

  /** SQLite shows the last commit of a killed process even if it was never synced. No file may go on its word. */
  async #secureLog(): Promise<boolean> {
    const { db } = this.#parts;
    if (this.#logIsSecure || db.dialect !== "sqlite") return true;
    // A reader, such as a backup, can keep the checkpoint from syncing anything.
    const [{ busy }] = await db.query(sql`pragma wal_checkpoint(truncate)`);
    return this.#logIsSecure = !busy;
  }

  /** A failure is only logged: a full disk must not keep what is stored from being served. */
  async #attempt(folder: string, problem: string, chore: () => Promise<void>): Promise<void> {
    const { signal } = this.#stopping;
    const failed = this.#failed.get(folder);
    if (signal.aborted || (failed && --failed.left > 0)) return;
    try {
      await chore();
      this.#failed.delete(folder);
    } catch (error) {
      if (signal.aborted) return;
      const pause = Math.min(2 * (failed?.pause ?? 0.5), MOST_ROUNDS_SKIPPED);
      this.#failed.set(folder, { pause, left: pause });
      this.#parts.log.error(`${problem}; it will be tried again`, { folder, error });
    }
  }
}
