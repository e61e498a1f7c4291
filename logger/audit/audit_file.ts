import { LoggerError } from "../errors.ts";
import { openCreating, syncFolderOf, writeAllSync } from "../files.ts";
import { lineBefore } from "../security/lines.ts";
import { checkLogPath, lstatIfExists } from "../security/path.ts";
import { type AuditHead, GENESIS, isTorn, openEntry, tampered } from "./entry.ts";
import { listSegments, segmentPath } from "./segments.ts";

const encoder = new TextEncoder();

/** The current file of an audit log, held by one writer at a time. It knows how much of itself is durable. */
export class AuditFile {
  /** The bytes written, and those of them that are synced. */
  size = 0;
  #synced = 0;
  #path: string;
  #base: string | undefined;
  #lock: Deno.FsFile;
  /**
   * A second handle does the syncing, so that the first is free for a last write if the process exits
   * meanwhile.
   */
  #handles: { writer: Deno.FsFile; syncer: Deno.FsFile } | undefined;
  #mustTruncate = false;
  /** Where the last write left the handle, if nothing has moved it since. */
  #position: number | undefined;
  /** Counts roll-backs and rotations, after which a sync that began before them vouches for nothing. */
  #rewinds = 0;

  constructor(path: string, base: string | undefined) {
    this.#path = path;
    this.#base = base;
    this.#lock = openCreating(checkLogPath(`${path}.lock`, { base }), {
      write: true,
      create: true,
      mode: 0o600,
    });
    if (this.#lock.tryLockSync(true)) return;
    this.#lock.close();
    throw new LoggerError(
      "LOCKED",
      `Cannot open the audit log ${JSON.stringify(path)}: another writer has it open`,
    );
  }

  /** Finds where the chain ends, and removes a torn last line, whose append never succeeded. */
  recover(secret: Uint8Array): { head: AuditHead; tornBytes: number } {
    const { writer } = this.#open();
    const tail = lineBefore(writer, this.size);
    const whole = openEntry(tail.text, secret);
    if ("seq" in whole) {
      // Only the line feed is missing.
      writer.truncateSync(this.size = tail.start + encoder.encode(tail.text).length);
      this.write("\n");
      this.syncNow();
      return { head: { seq: whole.seq, mac: whole.mac }, tornBytes: 0 };
    }
    const head = this.#headBefore(writer, tail.start, secret);
    if (!isTorn(tail.text, head.seq + 1)) throw this.#damaged(tampered("it is not an audit entry"));
    const tornBytes = this.size - tail.start;
    this.#synced = tail.start;
    if (tornBytes > 0) this.rollBack();
    return { head, tornBytes };
  }

  write(text: string): void {
    const { writer } = this.#open();
    if (this.#mustTruncate) this.#truncate(writer);
    const bytes = encoder.encode(text);
    if (this.#position !== this.size) writer.seekSync(this.size, Deno.SeekMode.Start);
    this.#position = undefined;
    writeAllSync(writer, bytes);
    this.#position = this.size += bytes.length;
  }

  async sync(): Promise<void> {
    const { size } = this;
    const rewinds = this.#rewinds;
    await this.#open().syncer.syncData();
    if (rewinds === this.#rewinds) this.#synced = Math.max(this.#synced, size);
  }

  syncNow(): void {
    this.#open().writer.syncDataSync();
    this.#synced = this.size;
  }

  /** Takes back all that is not synced. If that fails now, it is tried again before the next write. */
  rollBack(): void {
    if (!this.#handles) return;
    this.#rewinds++;
    this.size = this.#synced;
    this.#mustTruncate = true;
    try {
      this.#truncate(this.#handles.writer);
    } catch {
      // The caller is already reporting the failure that led here.
    }
  }

  /** Renames the file, all of which must be synced. The next write starts a new one. */
  rotate(lastSeq: number): void {
    if (this.#mustTruncate) this.#truncate(this.#open().writer);
    const target = segmentPath(this.#path, lastSeq);
    if (lstatIfExists(target)) throw new Error(`${JSON.stringify(target)} exists already`);
    this.#rewinds++;
    this.#closeHandles();
    Deno.renameSync(this.#path, target);
    this.size = this.#synced = 0;
    this.#open();
  }

  close(): void {
    this.#closeHandles();
    this.#lock.close();
  }

  #truncate(writer: Deno.FsFile): void {
    writer.truncateSync(this.size);
    this.#mustTruncate = false;
  }

  #open(): { writer: Deno.FsFile; syncer: Deno.FsFile } {
    if (this.#handles) return this.#handles;
    using opened = new DisposableStack();
    const path = checkLogPath(this.#path, { base: this.#base });
    const writer = opened.use(Deno.openSync(path, { read: true, write: true, create: true, mode: 0o600 }));
    const syncer = opened.use(Deno.openSync(path, { write: true }));
    this.size = this.#synced = writer.statSync().size;
    syncFolderOf(path);
    opened.move();
    return this.#handles = { writer, syncer };
  }

  #closeHandles(): void {
    this.#handles?.writer.close();
    this.#handles?.syncer.close();
    this.#handles = this.#position = undefined;
  }

  #headBefore(file: Deno.FsFile, end: number, secret: Uint8Array): AuditHead {
    const previous = end === 0 ? listSegments(this.#path).at(-1) : undefined;
    if (end === 0 && !previous) return GENESIS;
    using segment = previous ? Deno.openSync(previous) : undefined;
    const last = lineBefore(segment ?? file, Math.max(0, (segment?.statSync().size ?? end) - 1));
    const entry = openEntry(last.text, secret);
    if ("reason" in entry) throw this.#damaged(entry);
    return { seq: entry.seq, mac: entry.mac };
  }

  #damaged({ code, reason }: ReturnType<typeof tampered>): LoggerError {
    const path = JSON.stringify(this.#path);
    return new LoggerError(code, `Cannot continue the audit log ${path} from its last entry: ${reason}`);
  }
}
