import { posix } from "node:path";
import type { BlobStore, BlobWriter } from "../blob_store.ts";
import { conflictKey } from "../conflicts.ts";
import { isDamage } from "../errors.ts";
import type { InventoriedStore } from "../inventory.ts";
import type { InstanceRecord } from "../record.ts";
import { examineFile } from "../recovery.ts";
import { checksumInName } from "../segments.ts";
import { readVerified } from "../stored_instance.ts";
import { CONFLICTS, type Listed } from "./listing.ts";
import type { Finding } from "./task.ts";

export type Flaw = Pick<Finding, "kind" | "problem">;
export type Inspection = { record: InstanceRecord; flaw?: undefined } | { record?: undefined; flaw: Flaw };

export const RESEND = "copy the file back from a backup, or send the image again";

export const DAMAGED = "damaged";

/** Where a file is set aside, as recovery does it. */
export function damagedKey(key: string): string {
  return `${DAMAGED}/${key.replaceAll("/", "_")}`;
}

export function isImageKey(key: string): boolean {
  return /^images\/\d{4}-\d\d-\d\d\/\d+-[0-9a-f]{8}\/\d+-[0-9a-f]{8}\.dcm$/.test(key);
}

export function isTemporaryKey(key: string): boolean {
  return /\/\d+\.part$/.test(key);
}

export function expectedSize({ start, length }: Partial<Listed>): number | undefined {
  return start === undefined ? undefined : start + length!;
}

/** What a file's size alone tells. */
export function flawInSize(size: number | undefined, expected: number | undefined): Flaw | undefined {
  if (size === undefined) return { kind: "missing", problem: "the file is missing" };
  if (expected === undefined || size === expected) return;
  return {
    kind: size < expected ? "truncated" : "damaged",
    problem: `the file has ${size} bytes, and was stored with ${expected}`,
  };
}

async function matchesName(blobs: BlobStore, record: InstanceRecord): Promise<boolean> {
  const { blob, transferSyntax } = record;
  if (!blob.startsWith(`${CONFLICTS}/`)) return record.crc32 === checksumInName(posix.basename(blob));
  return blob === await conflictKey(readVerified(blobs, record), transferSyntax);
}

/**
 * Reads a file to its end, into `copy` too, and holds it against the checksum in its name. The name, and not a row,
 * says whether a file is whole: the row may be what is wrong. Any failure but damage is thrown.
 */
export async function inspect(
  blobs: InventoriedStore,
  file: Partial<Listed> & { blob: string },
  { copy, signal }: { copy?: Pick<BlobWriter, "write">; signal?: AbortSignal } = {},
): Promise<Inspection> {
  const { blob } = file;
  async function* read(key: string): AsyncGenerator<Uint8Array> {
    for await (const chunk of blobs.read(key)) {
      signal?.throwIfAborted();
      await copy?.write(chunk);
      yield chunk;
    }
  }
  try {
    const found = await examineFile({ blobs: { read } }, blob);
    const record = found && { ...found.record, blob, start: found.start };
    if (record && await matchesName(blobs, record)) return { record };
  } catch (error) {
    if (!isDamage(error)) throw error;
    // Asking for its size now could find a file that has come since.
    return { flaw: flawInSize(undefined, undefined)! };
  }
  const flaw = flawInSize(await blobs.size(blob), expectedSize(file));
  return { flaw: flaw ?? { kind: "damaged", problem: "the file does not match its checksum" } };
}
