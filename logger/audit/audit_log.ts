import { failure, LoggerError } from "../errors.ts";
import { addExitHook, type ExitHook, exitState, removeExitHook } from "../exit.ts";
import { checkArguments, checkOptions, integer, invalid, NAME, PATH } from "../options.ts";
import { KEY, type LogKey } from "../security/key.ts";
import { checkLogPath } from "../security/path.ts";
import { snapshot } from "../snapshot.ts";
import { AuditFile } from "./audit_file.ts";
import { type AuditHead, auditSecret, chainEntry, entryBody } from "./entry.ts";

/** The options of {@linkcode openAuditLog}. */
export interface AuditLogOptions {
  /** The key of the chain. It may be disposed once the log is open. */
  key: LogKey;
  /** A folder that the path must stay in, and where a relative path starts. */
  base?: string | URL;
  /**
   * Once the file has this many bytes, the next entries start a new one. None is ever deleted. Default: 64
   * MiB.
   */
  maxSize?: number;
  /**
   * For entries that nobody waits for: each is written during its `append`, so that it outlives the process, and
   * a sync follows after this many milliseconds, for all entries until then. Default 0, which syncs at once.
   */
  syncDelay?: number;
}

/**
 * An append-only log in which any change shows. It has no level and no filter: an entry is stored, or its
 * call fails.
 */
export interface AuditLog extends AsyncDisposable {
  /** The last entry that is on disk. */
  readonly head: AuditHead;
  /**
   * Appends an entry, in the order of the calls, and resolves once it is on disk. Concurrent entries share
   * one sync. If it rejects, with `WRITE_FAILED` or `CLOSED`, the entry is not in the log and may be appended
   * again.
   */
  append(event: string, fields?: object): Promise<AuditHead>;
  /** Waits for the entries so far, and frees the file. */
  close(): Promise<void>;
}

const MAX_ENTRY = 1024 * 1024;
/** Characters gathered for one write. */
const WRITE_SIZE = 1024 * 1024;

interface Pending extends PromiseWithResolvers<AuditHead> {
  body: string;
  head?: AuditHead;
}

class ChainedLog implements AuditLog, ExitHook {
  #file: AuditFile;
  #target: string;
  #secret: Uint8Array;
  #maxSize: number;
  #syncDelay: number;
  #endDelay: (() => void) | undefined;
  #head: AuditHead;
  /** Entries get their place in the chain only when written, so a failed write leaves no gap. */
  #waiting: Pending[] = [];
  #unsynced: Pending[] = [];
  #committing: Promise<void> | undefined;
  #closing: Promise<void> | undefined;

  constructor(
    file: AuditFile,
    settings: { target: string; secret: Uint8Array; maxSize: number; syncDelay: number; head: AuditHead },
  ) {
    this.#file = file;
    this.#target = settings.target;
    this.#secret = settings.secret;
    this.#maxSize = settings.maxSize;
    this.#syncDelay = settings.syncDelay;
    this.#head = Object.freeze(settings.head);
    addExitHook(this);
  }

  get head(): AuditHead {
    return this.#head;
  }

  async append(event: string, fields?: object): Promise<AuditHead> {
    const action = `append to ${this.#target}`;
    checkArguments(action, { event: [event, NAME] });
    const body = entryBody(event, snapshot(fields));
    if (body.length > MAX_ENTRY) {
      throw invalid(action, `the entry has ${body.length} characters, limit is ${MAX_ENTRY}`);
    }
    if (this.#closing) throw new LoggerError("CLOSED", `Cannot ${action}: it is closed`);
    const entry = { body, ...Promise.withResolvers<AuditHead>() };
    this.#waiting.push(entry);
    if (this.#syncDelay > 0) this.#writeNow();
    if (exitState.ending) this.exit();
    else this.#committing ??= this.#commit();
    return await entry.promise;
  }

  close(): Promise<void> {
    this.#endDelay?.();
    return this.#closing ??= (this.#committing ?? Promise.resolve()).then(() => {
      removeExitHook(this);
      this.#secret.fill(0);
      this.#file.close();
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  stop(): Promise<void> {
    return this.close();
  }

  exit(): void {
    if (this.#waiting.length + this.#unsynced.length === 0) return;
    try {
      this.#write(Infinity);
      this.#file.syncNow();
      this.#acknowledge();
    } catch (cause) {
      this.#fail(cause);
    }
  }

  /** Whatever arrives during one sync goes to disk with the next. */
  async #commit(): Promise<void> {
    await undefined; // Lets the caller's other entries join the first batch.
    while (this.#waiting.length + this.#unsynced.length > 0) {
      if (this.#syncDelay > 0 && !this.#closing) await this.#delay();
      try {
        if (this.#file.size >= this.#maxSize && this.#unsynced.length === 0) {
          this.#file.rotate(this.#head.seq);
        }
        this.#write(this.#maxSize);
        const last = this.#unsynced.at(-1);
        await this.#file.sync();
        // Meanwhile later entries may have been written, or these settled by exit() or a failed write.
        this.#acknowledge(this.#unsynced.indexOf(last!) + 1);
      } catch (cause) {
        this.#fail(cause);
      }
    }
    this.#committing = undefined;
  }

  #delay(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, this.#syncDelay);
      this.#endDelay = () => resolve(clearTimeout(timer));
    });
  }

  #writeNow(): void {
    try {
      if (this.#file.size >= this.#maxSize) {
        this.#file.syncNow();
        this.#acknowledge();
        this.#file.rotate(this.#head.seq);
      }
      this.#write(Infinity);
    } catch (cause) {
      this.#fail(cause);
    }
  }

  /** Writes waiting entries until the file has `limit` bytes. */
  #write(limit: number): void {
    let head = this.#unsynced.at(-1)?.head ?? this.#head;
    let text = "";
    let taken = 0;
    try {
      while (taken < this.#waiting.length && this.#file.size + text.length < limit) {
        const entry = this.#waiting[taken++];
        const chained = chainEntry(entry.body, head, this.#secret);
        entry.head = head = chained.head;
        text += chained.line;
        if (text.length < WRITE_SIZE) continue;
        this.#file.write(text);
        text = "";
      }
      this.#file.write(text);
    } finally {
      for (const entry of this.#waiting.splice(0, taken)) this.#unsynced.push(entry);
    }
  }

  #acknowledge(count = Infinity): void {
    for (const entry of this.#unsynced.splice(0, count)) entry.resolve(this.#head = entry.head!);
  }

  /**
   * The waiting entries fail too, so that none is stored ahead of an earlier one that its caller appends
   * again.
   */
  #fail(cause: unknown): void {
    this.#file.rollBack();
    const error = failure("WRITE_FAILED", `append to ${this.#target}`, cause);
    for (const entry of [...this.#unsynced.splice(0), ...this.#waiting.splice(0)]) entry.reject(error);
  }
}

/**
 * Opens an audit log, or creates it, and continues its HMAC-SHA256 chain. If a crash tore the last line, that
 * line is removed and an entry `audit.recovered` says so.
 *
 * ```ts
 * import { generateKey, openAuditLog, verifyAuditLog } from "@gantry/logger";
 *
 * const folder = await Deno.makeTempDir();
 * using key = generateKey();
 * const audit = await openAuditLog(`${folder}/audit.log`, { key });
 * const head = await audit.append("study.viewed", { user: 7, study: "1.2.3" });
 * await audit.close();
 * console.log((await verifyAuditLog(`${folder}/audit.log`, { key, head })).ok);
 * await Deno.remove(folder, { recursive: true });
 * ```
 *
 * @throws {LoggerError} `LOCKED` if another writer has it open; `AUTHENTICATION_FAILED` if its last entry
 * does not verify with the key; `OPEN_FAILED`; or the errors of {@linkcode checkLogPath}.
 */
export async function openAuditLog(path: string | URL, options: AuditLogOptions): Promise<AuditLog> {
  checkOptions("open the audit log", options, {
    key: KEY,
    base: PATH,
    maxSize: integer(1),
    syncDelay: integer(0),
  });
  const checked = checkLogPath(path, { base: options.base });
  const target = `the audit log ${JSON.stringify(checked)}`;
  const secret = auditSecret(options.key);
  let file: AuditFile | undefined;
  let log: AuditLog | undefined;
  try {
    file = new AuditFile(checked, options.base === undefined ? undefined : Deno.realPathSync(options.base));
    const { head, tornBytes } = file.recover(secret);
    const { maxSize = 64 * 1024 * 1024, syncDelay = 0 } = options;
    log = new ChainedLog(file, { target, secret, head, maxSize, syncDelay });
    if (tornBytes > 0) await log.append("audit.recovered", { tornBytes });
    return log;
  } catch (cause) {
    await (log ?? file)?.close();
    secret.fill(0);
    throw failure("OPEN_FAILED", `open ${target}`, cause);
  }
}
