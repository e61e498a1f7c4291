import { posix } from "node:path";
import { isConflictKey } from "../conflicts.ts";
import { ArchiveError } from "../errors.ts";
import type { InventoriedStore } from "../inventory.ts";
import { expectedSize, type Flaw, inspect, isImageKey } from "./inspect.ts";
import { type Listed, sizesIn, type StoredFile } from "./listing.ts";
import type { Task } from "./task.ts";

/** What a backup or a migration did with the files. */
export interface CopyResult {
  /** How many were copied. */
  copied: number;
  /** How many bytes those have. */
  bytes: number;
  /** How many were there already. */
  unchanged: number;
  /** How many findings there were. */
  problems: number;
}

/** Copies files from one store to another, unless they are there. A copy gets its name only if it is verified. */
export class Copier {
  #from: InventoriedStore;
  #to: InventoriedStore;
  #task: Task;
  #isVouchedFor: (key: string) => Promise<boolean>;
  #sizeThere: (key: string) => Promise<number | undefined>;
  #counts = { copied: 0, bytes: 0, unchanged: 0 };

  /** `isVouchedFor` tells whether a copy is known to be durable. A power cut can leave a file whole in size alone. */
  constructor(
    from: InventoriedStore,
    options: { to: InventoriedStore; task: Task; isVouchedFor: (key: string) => Promise<boolean> },
  ) {
    this.#from = from;
    this.#to = options.to;
    this.#task = options.task;
    this.#isVouchedFor = options.isVouchedFor;
    this.#sizeThere = sizesIn(options.to);
  }

  get result(): CopyResult {
    return { ...this.#counts, problems: this.#task.problems };
  }

  /** Gives what is wrong with the source's file, if it was needed. */
  async copy(row: Listed): Promise<Flaw | undefined> {
    const { blob } = row, { signal } = this.#task;
    if (!isImageKey(blob) && !isConflictKey(blob)) {
      return { kind: "mismatch", problem: "its row names no file of the archive" };
    }
    if (await this.#isThere(row)) return void this.#counts.unchanged++;
    let failedWrite = false;
    await using writer = await this.#to.create(this.#temporaryKey(blob));
    const write = async (chunk: Uint8Array) => {
      try {
        await writer.write(chunk);
      } catch (error) {
        failedWrite = true;
        throw error;
      }
    };
    const { record, flaw } = await inspect(this.#from, row, { copy: { write }, signal }).catch(
      async (error) => {
        // One bad sector must not keep all the rest from being copied. A store that has gone altogether ends the run.
        if (failedWrite || !(error instanceof ArchiveError)) throw error;
        await this.#from.list("");
        return { record: undefined, flaw: { kind: "unreadable", problem: error.message } as Flaw };
      },
    );
    if (!record) return flaw;
    // The checksum does not cover the file's own header.
    if (
      (row.transfer_syntax ?? record.transferSyntax) !== record.transferSyntax ||
      (row.start ?? record.start) !== record.start
    ) {
      return { kind: "mismatch", problem: "the file's header and its row differ" };
    }
    await writer.commit(blob);
    await this.#to.setModified?.(blob, row.received);
    this.#counts.copied++;
    this.#counts.bytes += record.start + record.length;
  }

  /** For a file that has nothing to be verified against. */
  async copyAsItIs({ key, size }: Pick<StoredFile, "key" | "size">, as = key): Promise<void> {
    await using writer = await this.#to.create(this.#temporaryKey(as));
    for await (const chunk of this.#from.read(key, { offset: 0, length: size })) {
      this.#task.signal?.throwIfAborted();
      await writer.write(chunk);
    }
    await writer.commit(as);
    this.#counts.copied++;
    this.#counts.bytes += size;
  }

  /** New each time, since a run that was killed leaves its own behind. */
  #temporaryKey(key: string): string {
    return `${posix.dirname(key)}/${crypto.getRandomValues(new BigUint64Array(1))[0]}.part`;
  }

  async #isThere(row: Listed): Promise<boolean> {
    const size = await this.#sizeThere(row.blob);
    if (size === undefined) return false;
    if (size === expectedSize(row) && await this.#isVouchedFor(row.blob)) return true;
    if ((await inspect(this.#to, row, this.#task)).flaw) return false;
    await this.#to.sync(row.blob);
    return true;
  }
}
