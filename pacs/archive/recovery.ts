import { sql } from "@gantry/db";
import { concat, viewOf } from "../data/bytes.ts";
import { ChunkReader } from "../data/chunk_reader.ts";
import { DicomError } from "../data/errors.ts";
import { type FileHeader, parseFileHeader } from "../data/file_header.ts";
import { emptyTrash } from "./deletion.ts";
import { setDamagedAside } from "./duplicates.ts";
import { examine, type Examined, type Ingest } from "./ingest.ts";
import type { Parts } from "./parts.ts";
import { checksumInName, IMAGES, isTemporaryName, newestSegment, seal } from "./segments.ts";

/** The preamble, "DICM" and the element that holds the length of the rest of the header. */
const HEADER_START = 144;
const MAX_HEADER_LENGTH = 1 << 16;

/** Goes by the length that we wrote: some senders begin a data set with elements of group 0002. */
async function takeOwnHeader(reader: ChunkReader): Promise<FileHeader> {
  const start = await reader.read(HEADER_START);
  const length = start.length === HEADER_START ? viewOf(start).getUint32(HEADER_START - 4, true) : 0;
  return parseFileHeader(concat([start, await reader.read(Math.min(length, MAX_HEADER_LENGTH))]));
}

/** What a stored file holds; `undefined` if it cannot be parsed. */
async function examineFile(
  { blobs, hook }: Parts,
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
    return { ...await examine(reader.take(), { claimed, tags: hook?.tags }), start: dataSetOffset };
  } catch (error) {
    if (!(error instanceof DicomError)) throw error;
  }
}

async function recoverSegment(
  parts: Parts,
  ingest: Ingest,
  prefix: string,
): Promise<{ adopted: number; removed: number }> {
  const { db, blobs } = parts;
  const counts = { adopted: 0, removed: 0 };
  // "0" is the character after "/".
  const inside = sql`blob > ${prefix + "/"} and blob < ${prefix + "0"}`;
  const rows = await db.query<{ blob: string }>(
    sql`select blob from instances where ${inside} union all select blob from trash where ${inside}`,
  );
  const indexed = new Set(rows.map((row) => row.blob));
  async function recoverFile(name: string): Promise<void> {
    const blob = `${prefix}/${name}`;
    const checksum = checksumInName(name);
    if (isTemporaryName(name)) {
      await blobs.remove(blob);
      counts.removed++;
    } else if (checksum !== undefined && !indexed.has(blob)) {
      // Its sender may never have heard Success. But if the index came from a backup it did, so the file is kept.
      const found = await examineFile(parts, blob);
      if (found?.record.crc32 !== checksum) await setDamagedAside(parts, blob);
      else {
        await blobs.sync(blob);
        await ingest.adopt({ ...found.record, blob, start: found.start });
        counts.adopted++;
      }
    }
  }
  // One file that cannot be read must not hide those after it.
  const failures: unknown[] = [];
  for (const name of (await blobs.list(prefix)).sort()) {
    await recoverFile(name).catch((error) => failures.push(error));
  }
  if (failures.length) throw failures[0];
  await seal(db, prefix);
  return counts;
}

/** Opens the segments on disk that are newer than all that the index knows: it is new, or from a backup. */
async function findUnknownSegments({ db, blobs }: Parts): Promise<void> {
  const newest = await newestSegment(db);
  const unknown = [];
  for (const day of await blobs.list(IMAGES)) {
    if (!/^\d{4}-\d\d-\d\d$/.test(day) || day < (newest?.split("/")[1] ?? "")) continue;
    for (const name of await blobs.list(`${IMAGES}/${day}`)) {
      const prefix = `${IMAGES}/${day}/${name}`;
      if (/^\d+-[0-9a-f]{8}$/.test(name) && prefix > (newest ?? "")) unknown.push(prefix);
    }
  }
  if (unknown.length) await db.insertMany("segments", unknown.map((prefix) => ({ prefix, sealed: 0 })));
}

/** Brings files and index back in step after a crash. The work depends on what was in flight, not on the archive's size. */
export async function recover(parts: Parts, ingest: Ingest): Promise<void> {
  const { db, log } = parts;
  await findUnknownSegments(parts);
  await emptyTrash(parts).catch((error) =>
    log.error("Cannot remove deleted files; the next start tries again", { error })
  );
  for (
    const { prefix } of await db.query<{ prefix: string }>(
      sql`select prefix from segments where sealed = 0 order by prefix`,
    )
  ) {
    try {
      const counts = await recoverSegment(parts, ingest, prefix);
      if (counts.adopted + counts.removed > 0) {
        log.info("Recovered after an unclean stop", { folder: prefix, ...counts });
      }
    } catch (error) {
      // A full disk must not keep what is stored from being served.
      log.error("Cannot recover all of a folder; the next start tries again", { folder: prefix, error });
    }
  }
}
