import { crc32 } from "node:zlib";
import { ChunkReader, type Chunks } from "../data/chunk_reader.ts";
import type { DataSet } from "../data/data_set.ts";
import { DicomError } from "../data/errors.ts";
import { encodeFileHeader, type FileIdentity } from "../data/file_header.ts";
import { type ArrivingInstance, IDENTITY_READING } from "../data/instance.ts";
import { parseDataSet, parseDataSetStream } from "../data/parse.ts";
import { isValidUid } from "../data/uid.ts";
import type { BlobWriter } from "./blob_store.ts";
import { settleDuplicate } from "./duplicates.ts";
import { storageError } from "./errors.ts";
import { HeaderCopy } from "./headers.ts";
import { indexUid } from "./index_text.ts";
import { IndexWriter, type Insertion, Refusal } from "./index_writer.ts";
import type { Parts } from "./parts.ts";
import { describeInstance, type InstanceRecord, RECORD_READING } from "./record.ts";
import type { Abandoned, Segments, Slot } from "./segments.ts";
import { discard } from "./trash.ts";
import type { Claim } from "./write_lock.ts";

/** What became of an instance. Whichever it is, its bytes are on disk. */
export interface Receipt {
  /**
   * `duplicate`: the same bytes were there. `repaired`: they had been, and the stored file was damaged.
   * `conflict`: another data set has the SOP Instance UID and keeps it; this one is kept aside.
   */
  outcome: "stored" | "duplicate" | "repaired" | "conflict";
  /** As the data set gives it. */
  sopInstanceUid: string;
  /** As the data set gives it. */
  sopClassUid: string;
  /** A stand-in if the data set has none. */
  seriesInstanceUid: string;
  /** A stand-in if the data set has none. */
  studyInstanceUid: string;
  /** What was odd about it. */
  warnings: string[];
}

export interface Examined {
  record: Omit<InstanceRecord, "blob" | "start">;
  warnings: string[];
}

function oddities(dataSet: DataSet, claimed: FileIdentity): string[] {
  const found = [];
  for (const keyword of ["SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID"] as const) {
    const uid = dataSet.text(keyword);
    if (!uid) found.push(`${keyword} is missing; the index has a stand-in`);
    else if (indexUid(uid) !== uid) {
      found.push(`${keyword} is too long or not text; the index has a stand-in`);
    } else if (!isValidUid(uid)) found.push(`${keyword} is not a valid UID, and is kept as it is`);
    else if (keyword === "SOPInstanceUID" && uid !== claimed.sopInstanceUid) {
      found.push(`${keyword} is not the one that was announced`);
    }
  }
  return found;
}

/** Checks a whole data set in one pass, which also picks out the header, runs the checksum and feeds `copy`. */
export async function examine(
  chunks: Chunks,
  { claimed, copy }: { claimed: FileIdentity; copy?: BlobWriter },
): Promise<Examined> {
  const header = new HeaderCopy(claimed.transferSyntax);
  let length = 0, checksum = 0;
  async function* watched(): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      const full = copy?.write(chunk);
      header.add(chunk);
      length += chunk.length;
      checksum = crc32(chunk, checksum);
      if (full) await full;
      yield chunk;
    }
  }
  const warnings: string[] = [];
  const { transferSyntax } = claimed;
  const dataSet = await parseDataSetStream(watched(), {
    ...RECORD_READING,
    transferSyntax,
    onElement: (tag, offset) => header.note(tag, offset),
    onWarning: ({ message }) => warnings.push(message),
  });
  if (length === 0) throw new DicomError("TRUNCATED", "Cannot store the data set: it is empty");
  warnings.push(...oddities(dataSet, claimed));
  return {
    record: { ...describeInstance(dataSet, claimed), length, crc32: checksum, header: header.finish() },
    warnings,
  };
}

/** A file's header should repeat the data set's UIDs, and some senders announce others. */
function headerFor(firstChunk: Uint8Array, claimed: FileIdentity): Uint8Array {
  let { sopClassUid, sopInstanceUid } = claimed;
  try {
    const start = parseDataSet(firstChunk, {
      ...IDENTITY_READING,
      transferSyntax: claimed.transferSyntax,
      limits: { inflatedSize: 1 << 20 },
    });
    sopClassUid = start.get("SOPClassUID") ?? sopClassUid;
    sopInstanceUid = start.get("SOPInstanceUID") ?? sopInstanceUid;
  } catch {
    // The chunk ends too early to tell. Any real fault shows when the whole is read.
  }
  return encodeFileHeader({ ...claimed, sopClassUid, sopInstanceUid });
}

/** The one way into the archive: to a file, then the file synced, then the row committed. */
export class Ingest implements AsyncDisposable {
  #parts: Parts;
  #segments: Segments;
  #index: IndexWriter;

  constructor(parts: Parts, segments: Segments) {
    this.#parts = parts;
    this.#segments = segments;
    this.#index = new IndexWriter(parts);
  }

  async store(instance: ArrivingInstance): Promise<Receipt> {
    await using reader = new ChunkReader(instance.dataSet);
    const first = await reader.some();
    const header = headerFor(first, instance);
    reader.unread(first);

    using slot = await this.#segments.reserve();
    const writer = await this.#parts.blobs.create(slot.temporaryKey);
    const { claim } = slot;
    let examined: Examined, blob: string | undefined;
    try {
      await writer.write(header);
      examined = await examine(reader.take(), { claimed: instance, copy: writer });
      await writer.commit(blob = slot.finalKey(examined.record.crc32));
    } catch (error) {
      await this.#cleanUp(slot, async () => {
        await writer[Symbol.asyncDispose]();
        if (blob) await discard(this.#parts, blob, { claim });
      });
      throw error;
    }
    slot.unsettled = true;
    await writer[Symbol.asyncDispose]();
    const record = { ...examined.record, blob, start: header.length };
    const insertion = await this.#index.insert(record, claim).catch(async (error) => {
      // These commits did not happen. Any other may yet prove durable, so its file has to stay.
      if (error.code === "DISK_FULL" || error.cause instanceof Refusal) {
        await this.#cleanUp(slot, () => discard(this.#parts, record.blob, { claim }));
      }
      throw error;
    });
    const receipt = await this.#settle(record, { ...insertion, claim, warnings: examined.warnings });
    slot.unsettled = false;
    return receipt;
  }

  /** Takes in a durable file that recovery found without a row. */
  async adopt(record: InstanceRecord, claim: Abandoned): Promise<void> {
    await this.#settle(record, { ...await this.#index.insert(record, claim), claim, warnings: [] });
  }

  async #settle(
    record: InstanceRecord,
    found: Insertion & { claim: Claim; warnings: string[] },
  ): Promise<Receipt> {
    const { inserted, studyClash, patientClash, claim, warnings } = found;
    const outcome = inserted ? "stored" : await settleDuplicate(this.#parts, record, claim).catch((cause) => {
      throw storageError("compare the instance with the stored one", cause);
    });
    // The instance that had the UID was deleted meanwhile.
    if (!outcome) {
      return await this.#settle(record, { ...await this.#index.insert(record, claim), claim, warnings });
    }
    this.#parts.feed.announce();
    if (studyClash) {
      warnings.push("The study is known under another patient ID or issuer; the two are kept apart");
    }
    if (patientClash) {
      warnings.push("The patient ID is known with another name or birth date; the two are kept apart");
    }
    const { SOPInstanceUID: sopInstanceUid, SOPClassUID: sopClassUid } = record.image;
    const studyInstanceUid = record.study.StudyInstanceUID;
    if (inserted && warnings.length) {
      this.#parts.log.warn("Stored with warnings", { sopInstanceUid, studyInstanceUid, warnings });
    }
    return {
      outcome,
      sopInstanceUid,
      sopClassUid,
      seriesInstanceUid: record.series.SeriesInstanceUID,
      studyInstanceUid,
      warnings,
    };
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#index[Symbol.asyncDispose]();
  }

  /** A file that cannot be removed is left to recovery, and must not hide the error that matters. */
  async #cleanUp(slot: Slot, remove: () => PromiseLike<void>): Promise<void> {
    try {
      await remove();
      slot.unsettled = false;
    } catch (error) {
      slot.unsettled = true;
      this.#parts.log.error("An unfinished file stays until it can be removed", { error });
    }
  }
}
