import { sql } from "@gantry/db";
import { concat, viewOf } from "../data/bytes.ts";
import { ChunkReader } from "../data/chunk_reader.ts";
import { DicomError } from "../data/errors.ts";
import { type FileHeader, parseFileHeader } from "../data/file_header.ts";
import { setDamagedAside } from "./duplicates.ts";
import { examine, type Examined, type Ingest } from "./ingest.ts";
import type { Parts } from "./parts.ts";
import type { InstanceRecord } from "./record.ts";
import { type Abandoned, checksumInName, IMAGES, isTemporaryName, newestSegment } from "./segments.ts";
import { commit } from "./write_lock.ts";

/** The preamble, "DICM" and the element that holds the length of the rest of the header. */
const HEADER_START = 144;
const MAX_HEADER_LENGTH = 1 << 16;
/** So many files are read at once, and share a commit. */
const FILES_AT_ONCE = 16;

/** Goes by the length that we wrote: some senders begin a data set with elements of group 0002. */
async function takeOwnHeader(reader: ChunkReader): Promise<FileHeader> {
  const start = await reader.read(HEADER_START);
  const length = start.length === HEADER_START ? viewOf(start).getUint32(HEADER_START - 4, true) : 0;
  return parseFileHeader(concat([start, await reader.read(Math.min(length, MAX_HEADER_LENGTH))]));
}

/** What a stored file holds; `undefined` if it cannot be parsed. */
export async function examineFile(
  { blobs }: { blobs: Pick<Parts["blobs"], "read"> },
  blob: string,
): Promise<Examined & { start: number } | undefined> {
  try {
    await using reader = new ChunkReader(blobs.read(blob));
    const { meta, transferSyntax, dataSetOffset } = await takeOwnHeader(reader);
    const claimed = {
      sopClassUid: meta.text("MediaStorageSOPClassUID"),
      sopInstanceUid: meta.text("MediaStorageSOPInstanceUID"),
      sourceAeTitle: meta.text("SourceApplicationEntityTitle"),
      transferSyntax,
    };
    return { ...await examine(reader.take(), { claimed }), start: dataSetOffset };
  } catch (error) {
    if (!(error instanceof DicomError)) throw error;
  }
}

/** Gives each file of a segment a row, or takes it away. The work depends on the segment, not on the archive's size. */
export async function recoverSegment(
  parts: Parts,
  { segment, ingest, signal }: { segment: Abandoned; ingest: Ingest; signal: AbortSignal },
): Promise<{ adopted: number; removed: number }> {
  const { db, blobs } = parts;
  const { prefix } = segment;
  const counts = { adopted: 0, removed: 0 };
  // "0" is the character after "/".
  const inside = sql`blob > ${prefix + "/"} and blob < ${prefix + "0"}`;
  // One statement, and before the listing: a file that is being deleted is in one of the tables, or gone.
  const rows = await db.query<{ blob: string }>(
    sql`select blob from instances where ${inside} union all select blob from trash where ${inside}`,
  );
  const known = new Set(rows.map((row) => row.blob.slice(prefix.length + 1)));

  /** Gives the record of a file that is to be taken in. */
  async function look(name: string): Promise<InstanceRecord | void> {
    const blob = `${prefix}/${name}`;
    const checksum = checksumInName(name);
    if (isTemporaryName(name)) {
      await blobs.remove(blob);
      counts.removed++;
    } else if (checksum !== undefined) {
      // Its sender may never have heard Success. But if the index came from a backup it did, so the file is kept.
      // It is synced first, so that what is checked is what the disk has.
      await blobs.sync(blob, { rewrite: !segment.rebuilding });
      const found = await examineFile(parts, blob);
      if (found?.record.crc32 !== checksum) return await setDamagedAside(parts, blob, segment);
      return { ...found.record, blob, start: found.start };
    }
  }

  // One file that cannot be read must not hide those after it.
  const failures: unknown[] = [];
  const fail = (error: unknown) => void failures.push(error);
  const names = (await blobs.list(prefix)).filter((name) => !known.has(name)).sort();
  for (let at = 0; at < names.length; at += FILES_AT_ONCE) {
    signal.throwIfAborted();
    const records = await Promise.all(
      names.slice(at, at + FILES_AT_ONCE).map((name) => look(name).catch(fail)),
    );
    await Promise.all(
      records.map((record) => record && ingest.adopt(record, segment).then(() => counts.adopted++, fail)),
    );
  }
  if (failures.length) throw failures[0];
  // A file that is no longer here may be on its way there.
  for (const destination of ["conflicts", "damaged"]) await blobs.flush?.(destination);
  return counts;
}

/** Opens the segments in the store that are newer than all that the index knows: it is new, or from a backup. */
export async function findUnknownSegments({ db, blobs }: Pick<Parts, "db" | "blobs">): Promise<void> {
  const newest = await newestSegment(db);
  const unknown = [];
  for (const day of await blobs.list(IMAGES)) {
    if (!/^\d{4}-\d\d-\d\d$/.test(day) || day < (newest?.split("/")[1] ?? "")) continue;
    for (const name of await blobs.list(`${IMAGES}/${day}`)) {
      const prefix = `${IMAGES}/${day}/${name}`;
      if (/^\d+-[0-9a-f]{8}$/.test(name) && prefix > (newest ?? "")) unknown.push(prefix);
    }
  }
  if (unknown.length === 0) return;
  // What came after a backup runs the hook again, since what the hook did was lost with the rows.
  const rebuilding = newest === undefined ? 1 : 0;
  // A live node may have begun one of them since the question above.
  await commit(
    db,
    unknown.map((prefix) =>
      sql`insert into segments (prefix, sealed, rebuilding) values (${prefix}, 0, ${rebuilding}) on conflict do nothing`
    ),
  );
}
