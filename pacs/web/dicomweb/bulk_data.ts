import type { InstanceMetadata } from "../../archive/headers.ts";
import type { StoredInstance } from "../../archive/stored_instance.ts";
import { viewOf } from "../../data/bytes.ts";
import { ChunkReader } from "../../data/chunk_reader.ts";
import type { DataSet } from "../../data/data_set.ts";
import { inflateChunks } from "../../data/deflate.ts";
import type { ByteRange, Element } from "../../data/element.ts";
import { PIXEL_DATA } from "../../data/tags.ts";
import { takeFileHeader } from "../../data/file_header.ts";
import { encodingOf } from "../../data/transfer_syntax.ts";
import { chunksOf, readingAhead, readRange } from "../../pixels/byte_source.ts";
import { readValue, valueLength } from "../../pixels/describe_pixels.ts";
import { readHeader } from "../../pixels/read_header.ts";
import type { Exchange } from "../exchange.ts";
import { HttpError, quote } from "../http/errors.ts";
import { covers, negotiate } from "../http/media_type.ts";
import { MultipartWriter } from "../http/multipart_writer.ts";
import { notModified, rangeReply, type Seekable, streamReply } from "../http/reply.ts";
import { entityTag, instancesOf, notFound, resourceOf } from "../resource.ts";
import { framesReply } from "./frames.ts";
import { linker } from "./links.ts";
import { isVideo, mediaTypeOf, OCTETS } from "./media_types.ts";

const PIECE_SIZE = 1 << 20;
const ENCAPSULATED_DOCUMENT = 0x00420011;

/** Bytes that have a media type of their own. */
export interface Content extends Seekable {
  type: string;
}

/** In little endian, whatever the file has. */
function valueOf(instance: StoredInstance, element: Element): Seekable {
  const { skipped } = element;
  return {
    length: valueLength(element),
    async *read(offset, length) {
      if (skipped && encodingOf(instance.transferSyntax).deflated) {
        const { dataSetOffset } = await takeFileHeader(new ChunkReader(chunksOf(instance.file)));
        await using reader = new ChunkReader(inflateChunks(instance.open()));
        await reader.skip(skipped.offset - dataSetOffset + offset);
        return yield* reader.take(length);
      }
      for (const end = offset + length; offset < end; offset += PIECE_SIZE) {
        yield await readValue(element, instance.file, { offset, length: Math.min(PIECE_SIZE, end - offset) });
      }
    },
  };
}

function joinedFragments({ file }: StoredInstance, fragments: readonly ByteRange[]): Seekable {
  return {
    length: fragments.reduce((sum, { length }) => sum + length, 0),
    async *read(offset, length) {
      for (const fragment of fragments) {
        while (offset < fragment.length && length > 0) {
          const size = Math.min(PIECE_SIZE, fragment.length - offset, length);
          yield await readRange(file, { offset: fragment.offset + offset, length: size });
          offset += size;
          length -= size;
        }
        offset -= fragment.length;
        if (length === 0) return;
      }
    },
  };
}

/** Found by seeking from item to item, as a player asks for many ranges of a long video. */
async function videoFragments({ file }: StoredInstance): Promise<ByteRange[]> {
  const { dataSet } = await readHeader(file);
  const source = readingAhead(file, 4096);
  const fragments = [];
  for (let last: ByteRange | undefined = dataSet.element(PIXEL_DATA)?.fragments?.[0]; last;) {
    const offset: number = last.offset + last.length;
    const item = viewOf(await readRange(source, { offset, length: 8 }));
    if (item.getUint32(0) !== 0xfeff00e0) break;
    fragments.push(last = { offset: offset + 8, length: item.getUint32(4, true) });
  }
  return fragments;
}

/** The PDF or the video that an instance wraps, if it does. No other type is passed on: it might run in the browser. */
export async function wrappedContent({ instance, dataSet }: InstanceMetadata): Promise<Content | undefined> {
  if (isVideo(instance.transferSyntax) && dataSet.element(PIXEL_DATA)?.fragments) {
    const type = mediaTypeOf(instance.transferSyntax);
    return { type, ...joinedFragments(instance, await videoFragments(instance)) };
  }
  const document = dataSet.element(ENCAPSULATED_DOCUMENT);
  const type = "application/pdf";
  if (!document || dataSet.text("MIMETypeOfEncapsulatedDocument").toLowerCase() !== type) return undefined;
  const value = valueOf(instance, document);
  // The value may end in a byte of padding.
  const padded = dataSet.get("EncapsulatedDocumentLength") === value.length - 1;
  return { ...value, type, length: value.length - Number(padded) };
}

export async function metadataOf(exchange: Exchange): Promise<InstanceMetadata> {
  const resource = await resourceOf(exchange);
  for await (const found of exchange.service.archive.metadata(await instancesOf(exchange, resource))) {
    return found;
  }
  throw notFound(resource);
}

/** Bytes in one part, or bare and then in ranges too. */
export async function contentReply(
  exchange: Exchange,
  content: Content,
  { instance, multipart, location }: { instance: StoredInstance; multipart: boolean; location?: string },
): Promise<Response> {
  const { type, length } = content;
  const etag = (multipart ? "W/" : "") + entityTag([instance], [type, multipart]);
  const known = notModified(exchange, etag);
  if (known) return known;
  if (!multipart) return await rangeReply(exchange, content, { etag, "content-type": type });
  const writer = new MultipartWriter(type);
  const part = { type, length, location, body: content.read(0, length) };
  return await streamReply(exchange, writer.chunks([part]), {
    headers: { etag, "content-type": writer.contentType },
  });
}

/** Follows tags and item indexes in turn. */
function elementAt(dataSet: DataSet | undefined, steps: string[]): Element | undefined {
  for (let at = 0;; at += 2) {
    const element = dataSet?.element(parseInt(steps[at], 16));
    if (at === steps.length - 1) return element;
    dataSet = element?.items?.[Number(steps[at + 1])];
  }
}

/** What a BulkDataURI of the metadata leads to. */
export async function retrieveBulkData(exchange: Exchange): Promise<Response> {
  const path = exchange.params.path!;
  if (!/^[\da-f]{8}(\/\d+\/[\da-f]{8})*$/i.test(path)) {
    throw new HttpError(
      400,
      `Cannot read ${quote(path)}: give a tag, or tags with item indexes between them`,
    );
  }
  const metadata = await metadataOf(exchange);
  const { instance, dataSet } = metadata;
  const element = elementAt(dataSet, path.split("/"));
  if (!element || element.items) throw new HttpError(404, `The instance has no bulk data at ${path}`);
  const outermost = !path.includes("/");
  const pixels = outermost && element.tag === PIXEL_DATA;
  const wrapped = pixels || (outermost && element.tag === ENCAPSULATED_DOCUMENT)
    ? await wrappedContent(metadata)
    : undefined;
  if (pixels && element.fragments && !wrapped) return await framesReply(exchange, instance);

  const content = wrapped ?? {
    type: OCTETS,
    ...element.fragments ? joinedFragments(instance, element.fragments.slice(1)) : valueOf(instance, element),
  };
  const location = `${linker(exchange)(instance)}/bulkdata/${path}`;
  return await negotiate(exchange, {
    offer(range) {
      const type = [content.type, OCTETS].find((type) => covers(range, type));
      // Whoever takes anything is a browser's player or frame, or a person with curl.
      const multipart = range.multipart ?? false;
      return type
        ? contentReply(exchange, { ...content, type }, { instance, multipart, location })
        : undefined;
    },
    available: `${content.type}, bare or in multipart/related`,
  });
}
