/**
 * DICOM data sets and files: reading, editing and writing, whole or as streams. Nothing here does I/O.
 *
 * @module
 */
export type { Chunks } from "./chunk_reader.ts";
export {
  DataSet,
  type DataSetInit,
  type Input,
  type InputOf,
  type ScalarOf,
  type ValueOf,
} from "./data_set.ts";
export { type Attribute, findAttribute, formatTag, type Keyword } from "./dictionary.ts";
export type { ByteRange, Element, Fragment } from "./element.ts";
export { encodeDataSet, type EncodeOptions, transcodeDataSet } from "./encode.ts";
export { DicomError, type DicomErrorCode, type Place } from "./errors.ts";
export type { FileHeader, FileIdentity } from "./file_header.ts";
export {
  type DicomJson,
  fromDicomJson,
  type JsonElement,
  type JsonName,
  stringifyDicomJson,
  toDicomJson,
  type ToJsonOptions,
} from "./json.ts";
export { parseDataSet, parseDataSetStream } from "./parse.ts";
export type { Limits, ParseOptions, ReadOptions, Warning } from "./parse_options.ts";
export { type DicomFile, readDicom, readDicomStream, writeDicom, type WriteOptions } from "./part10.ts";
export { isStorageClass, SopClass } from "./sop_class.ts";
export { TransferSyntax } from "./transfer_syntax.ts";
export { generateUid, uidName } from "./uid.ts";
export type { Vr } from "./vr.ts";
export { type ArrivingInstance, fileChunks, type Instance, instanceFrom } from "./instance.ts";
export { sampleStudy } from "./sample_study.ts";
