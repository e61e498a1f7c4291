import { crc32 } from "node:zlib";
import { type Sql, sql } from "@gantry/db";
import { concat } from "../data/bytes.ts";
import type { Instance } from "../data/instance.ts";
import type { ByteSource } from "../pixels/byte_source.ts";
import type { BlobStore } from "./blob_store.ts";
import { ArchiveError, isDamage } from "./errors.ts";
import type { Location } from "./record.ts";

/** An instance in the archive. Reading it verifies its checksum, and fails before the last chunk if that is wrong. */
export interface StoredInstance extends Instance {
  /** The study that the index has it in. */
  studyInstanceUid: string;
  /** The series that the index has it in. */
  seriesInstanceUid: string;
  /** When it was stored. */
  received: Date;
  /** The CRC-32 of its data set. */
  checksum: number;
  /** Its Part 10 file at any position, as `openImage` takes it. Such reads cannot be verified. */
  file: ByteSource;
}

export interface InstanceRow extends Location {
  id: number;
  uid: string;
  sop_class: string;
  transfer_syntax: string;
  received: number;
  source: string;
  series_uid: string;
  study_uid: string;
}

export const SELECT_INSTANCES: Sql = sql`
  select i.id, i.uid, i.sop_class, i.transfer_syntax, i.blob, i.start, i.length, i.crc32, i.received, i.source,
    r.uid as series_uid, s.uid as study_uid
  from studies s join series r on r.study_id = s.id join instances i on i.series_id = r.id`;

export async function* readVerified(blobs: BlobStore, location: Location): AsyncGenerator<Uint8Array> {
  const { blob, start, length } = location;
  let checksum = 0, left = length;
  for await (const chunk of blobs.read(blob, { offset: start, length })) {
    checksum = crc32(chunk, checksum);
    if ((left -= chunk.length) === 0 && checksum !== location.crc32) {
      throw new ArchiveError(
        "DAMAGED",
        `Cannot read ${blob}: its checksum is not the one it was stored with`,
      );
    }
    yield chunk;
  }
}

const MAX_SUSPECTS = 1000;
const suspects = new WeakMap<BlobStore, Set<string>>();

/**
 * Damage that shows at the end of a file breaks off the message or the response that carries it, with all that was to
 * follow. So a file that has failed once is read through beforehand, and the next attempt can pass over it.
 */
async function* readForSending(blobs: BlobStore, location: Location): AsyncGenerator<Uint8Array> {
  const known = suspects.get(blobs) ?? suspects.set(blobs, new Set()).get(blobs)!;
  try {
    if (known.has(location.blob)) {
      for await (const _ of readVerified(blobs, location));
      known.delete(location.blob);
    }
    yield* readVerified(blobs, location);
  } catch (error) {
    if (isDamage(error) && known.add(location.blob).size > MAX_SUSPECTS) {
      known.delete(known.values().next().value!);
    }
    throw error;
  }
}

export function storedInstance(blobs: BlobStore, row: InstanceRow): StoredInstance {
  return {
    sopClassUid: row.sop_class,
    sopInstanceUid: row.uid,
    transferSyntax: row.transfer_syntax,
    sourceAeTitle: row.source || undefined,
    studyInstanceUid: row.study_uid,
    seriesInstanceUid: row.series_uid,
    received: new Date(row.received),
    length: row.length,
    checksum: row.crc32,
    file: {
      async read(offset, length) {
        const range = { offset, length: Math.max(0, Math.min(length, row.start + row.length - offset)) };
        const chunks = await Array.fromAsync(blobs.read(row.blob, range));
        return chunks.length === 1 ? chunks[0] : concat(chunks);
      },
    },
    open: () => readForSending(blobs, row),
  };
}
