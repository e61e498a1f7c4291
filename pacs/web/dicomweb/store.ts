import { ArchiveError } from "../../archive/errors.ts";
import type { Receipt } from "../../archive/ingest.ts";
import { ChunkReader, type Chunks } from "../../data/chunk_reader.ts";
import type { DataSet } from "../../data/data_set.ts";
import { DicomError } from "../../data/errors.ts";
import { takeFileHeader } from "../../data/file_header.ts";
import { parseDataSetStream } from "../../data/parse.ts";
import { isStorageClass } from "../../data/sop_class.ts";
import type { Exchange } from "../exchange.ts";
import { HttpError, quote, toHttpError } from "../http/errors.ts";
import { parseMediaType } from "../http/media_type.ts";
import { MultipartReader } from "../http/multipart_reader.ts";
import { readBody } from "../http/request_body.ts";
import { auditStore, namedResource } from "../resource.ts";
import { DICOM, OCTETS } from "./media_types.ts";
import { type Failure, Reason, reportType, storeReport } from "./store_report.ts";

const MAX_PARTS = 50_000;
/** What is held while a data set's UIDs are looked for. */
const MAX_LOOK_AHEAD = 16 << 20;
const SOP_CLASS = 0x00080016;
const SOP_INSTANCE = 0x00080018;
const STUDY = 0x0020000d;
const UIDS = new Set([SOP_CLASS, SOP_INSTANCE, STUDY]);

/** Reads a data set's first UIDs, and keeps what it has read in `held`. */
function lookAhead(
  reader: ChunkReader,
  { held, ...options }: { held: Uint8Array[]; transferSyntax: string; stopAt: number },
): Promise<DataSet> {
  async function* chunks(): AsyncGenerator<Uint8Array> {
    for await (const chunk of reader.take()) {
      held.push(chunk);
      yield chunk;
      if (reader.position > MAX_LOOK_AHEAD) {
        throw new DicomError("LIMIT_EXCEEDED", `Cannot find the UIDs in the first ${MAX_LOOK_AHEAD} bytes`);
      }
    }
  }
  return parseDataSetStream(chunks(), { ...options, only: UIDS });
}

/** Stores one Part 10 file. It throws only what ends the whole request. */
async function storeFile({ service, params: { study } }: Exchange, file: Chunks): Promise<Receipt | Failure> {
  await using reader = new ChunkReader(file);
  let sopClassUid = "";
  let sopInstanceUid = "";
  const failure = (reason: number, comment: string): Failure => ({
    sopClassUid,
    sopInstanceUid,
    reason,
    comment,
  });
  try {
    const { meta, transferSyntax } = await takeFileHeader(reader);
    const held: Uint8Array[] = [];
    sopClassUid = meta.text("MediaStorageSOPClassUID");
    sopInstanceUid = meta.text("MediaStorageSOPInstanceUID");
    const start = await lookAhead(reader, {
      held,
      transferSyntax,
      stopAt: (study ? STUDY : SOP_INSTANCE) + 1,
    });
    sopClassUid = start.text(SOP_CLASS) || sopClassUid;
    sopInstanceUid = start.text(SOP_INSTANCE) || sopInstanceUid;
    if (!sopClassUid || !sopInstanceUid) {
      return failure(Reason.cannotUnderstand, `It has no SOP ${sopClassUid ? "Instance" : "Class"} UID`);
    }
    if (!isStorageClass(sopClassUid)) {
      return failure(Reason.classNotSupported, "Its SOP class is not one that is stored");
    }
    if (study && start.text(STUDY) !== study) {
      return failure(Reason.otherStudy, "It belongs to another study");
    }
    const dataSet = (async function* () {
      yield* held.splice(0);
      yield* reader.take();
    })();
    return await service.archive.store({ sopClassUid, sopInstanceUid, transferSyntax, dataSet });
  } catch (error) {
    if (error instanceof DicomError) return failure(Reason.cannotUnderstand, error.message);
    if (!(error instanceof ArchiveError) || error.code === "READ_ONLY" || error.code === "CLOSED") {
      throw error;
    }
    service.log.error(error.message, { code: error.code });
    return failure(Reason.outOfResources, toHttpError(error).message);
  }
}

function isFileType(type: string | undefined): boolean {
  return type === undefined || [DICOM, OCTETS].includes(parseMediaType(type).name);
}

async function* storeBody(exchange: Exchange): AsyncGenerator<Receipt | Failure> {
  const { request } = exchange;
  const type = request.headers.get("content-type") ?? "";
  const { name, parameters } = parseMediaType(type);
  const body = readBody(exchange, exchange.service.maxUploadMegabytes * 2 ** 20);
  if (name === DICOM) {
    await using reader = new ChunkReader(body);
    yield await storeFile(exchange, reader.take());
    // A browser that is cut off while it sends never reads why.
    return await reader.skip(Infinity);
  }
  if (name !== "multipart/related" || !isFileType(parameters.get("type"))) {
    throw new HttpError(415, `Cannot store ${quote(type)}: send ${DICOM}, bare or in multipart/related`);
  }
  const boundary = parameters.get("boundary") ?? "";
  if (!/^[ -~]{1,256}$/.test(boundary)) {
    throw new HttpError(
      400,
      "Cannot read the multipart body: Content-Type needs a boundary of 1 to 256 characters",
    );
  }
  await using parts = new MultipartReader(body, boundary);
  for (let part, count = 1; (part = await parts.next()); count++) {
    if (count > MAX_PARTS) {
      throw new HttpError(413, `Cannot take more than ${MAX_PARTS} parts in one request`);
    }
    yield isFileType(part.type)
      ? await storeFile(exchange, parts.body())
      : { reason: Reason.cannotUnderstand, comment: `Part ${count} is not of the type ${DICOM}` };
  }
}

/** STOW-RS (PS3.18 10.5). */
export async function store(exchange: Exchange): Promise<Response> {
  namedResource(exchange);
  const type = reportType(exchange);
  const receipts: Receipt[] = [];
  const failures: Failure[] = [];
  function fail(failure: Failure): void {
    failures.push(failure);
    exchange.audit("refuse", {
      sopInstanceUid: failure.sopInstanceUid?.slice(0, 256),
      reason: failure.comment,
    });
  }
  try {
    for await (const result of storeBody(exchange)) {
      if ("outcome" in result) receipts.push(auditStore(exchange, result));
      else fail(result);
    }
  } catch (error) {
    // What was stored before the request broke stays, and its sender is told so.
    if (receipts.length === 0 || !(error instanceof HttpError)) throw error;
    // Clients take 202 for success, and no report can name the sound instances beyond a limit.
    if (error.status === 413) {
      throw new HttpError(413, `${error.message}. Stored so far, and safe to send again: ${receipts.length}`);
    }
    fail({ reason: Reason.processingFailure, comment: error.message });
  }
  if (receipts.length + failures.length === 0) {
    throw new HttpError(400, "Cannot store anything: the body has no parts");
  }
  const { log } = exchange.service;
  if (failures.length) {
    log.warn("An upload had failures", { failures: failures.length, first: failures[0].comment });
  }
  log.debug("Upload ended", { received: receipts.length });
  return storeReport(exchange, { type, receipts, failures });
}
