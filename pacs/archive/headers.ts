import { type Sql, sql } from "@gantry/db";
import { concat } from "../data/bytes.ts";
import type { DataSet } from "../data/data_set.ts";
import { BULK_THRESHOLD, ElementParser } from "../data/element_parser.ts";
import { PIXEL_DATA } from "../data/tags.ts";
import { parseDataSetStream } from "../data/parse.ts";
import { encodingOf } from "../data/transfer_syntax.ts";
import type { BlobStore } from "./blob_store.ts";
import type { Parts } from "./parts.ts";
import type { Location } from "./record.ts";
import type { InstanceRow, StoredInstance } from "./stored_instance.ts";

// The index holds a copy of what stands before an instance's pixels, so that the metadata of a series costs a
// query and not a file for each slice. It is bytes and not JSON: ingest pays only for a copy, and a correction
// to how they are read needs no migration. Objects with large headers are few to a study, and are read from file.

const MAX_COPY = 64 << 10;
const LONGEST_ELEMENT_HEADER = 12;
const TRAILING_PADDING = 0xfffcfffc;
const PAGE_SIZE = 128;

/** An instance with its attributes. */
export interface InstanceMetadata {
  /** The instance. */
  instance: StoredInstance;
  /** Read with `skipBulkData`. The list of fragments of encapsulated pixels may be empty. */
  dataSet: DataSet;
}

/** Watches a data set go by, and keeps its start. */
export class HeaderCopy {
  #chunks: Uint8Array[] = [];
  #length = 0;
  #pixelsAt: number | undefined;
  #paddingAt: number | undefined;
  #usable: boolean;

  constructor(transferSyntax: string) {
    const { deflated, littleEndian } = encodingOf(transferSyntax);
    // In big endian, the order of a 32-bit pixel's halves is judged from the pixels themselves.
    this.#usable = !deflated && littleEndian;
  }

  add(chunk: Uint8Array): void {
    if (this.#length < MAX_COPY) this.#chunks.push(chunk.subarray(0, MAX_COPY - this.#length));
    this.#length += chunk.length;
  }

  note(tag: number, offset: number): void {
    if (this.#pixelsAt === undefined) this.#pixelsAt = tag === PIXEL_DATA ? offset : undefined;
    else if (tag === TRAILING_PADDING) this.#paddingAt ??= offset;
    // What follows the pixels would be missing from the copy.
    else this.#usable = false;
  }

  /** Up to the value of the pixels, or with it if it is too small to count as bulk data. */
  finish(): Uint8Array | undefined {
    const valueAt = (this.#pixelsAt ?? Infinity) + LONGEST_ELEMENT_HEADER;
    const end = this.#paddingAt ?? this.#length;
    let left = end - valueAt <= BULK_THRESHOLD ? end : valueAt;
    if (!this.#usable || left > MAX_COPY) return undefined;
    return concat(this.#chunks.map((chunk) => {
      const piece = chunk.subarray(0, left);
      left -= piece.length;
      return piece;
    }));
  }
}

export type HeaderRow = Pick<InstanceRow, keyof Location | "uid" | "received" | "transfer_syntax"> & {
  bytes: Uint8Array | null;
};

export const SELECT_HEADERS: Sql = sql`
  select i.uid, i.received, i.blob, i.start, i.length, i.crc32, i.transfer_syntax, h.bytes
  from instances i left join headers h on h.instance_id = i.id`;

export async function readHeader(blobs: BlobStore, row: HeaderRow): Promise<DataSet> {
  const options = { transferSyntax: row.transfer_syntax, offset: row.start, skipBulkData: true };
  let dataSet: DataSet;
  if (row.bytes) {
    // Not finished: the copy stops where the pixels begin.
    const parser = new ElementParser(options);
    parser.push(row.bytes);
    dataSet = parser.dataSet;
  } else {
    dataSet = await parseDataSetStream(
      blobs.read(row.blob, { offset: row.start, length: row.length }),
      options,
    );
  }
  dataSet.delete(TRAILING_PADDING);
  return dataSet;
}

export async function* metadataOf(
  { reader, blobs }: Parts,
  instances: readonly StoredInstance[],
): AsyncGenerator<InstanceMetadata> {
  for (let at = 0; at < instances.length; at += PAGE_SIZE) {
    const page = instances.slice(at, at + PAGE_SIZE);
    const found = await reader.query<HeaderRow>(
      sql`${SELECT_HEADERS} where i.uid in (${sql.join(page.map((one) => one.sopInstanceUid))})`,
    );
    const headers = new Map(found.map((header) => [header.uid, header]));
    for (const instance of page) {
      // It may have been deleted meanwhile, and its UID taken by another.
      const header = headers.get(instance.sopInstanceUid);
      if (header?.received === instance.received.getTime() && header.crc32 === instance.checksum) {
        yield { instance, dataSet: await readHeader(blobs, header) };
      }
    }
  }
}
