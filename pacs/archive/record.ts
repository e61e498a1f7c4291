import { ATTRIBUTES } from "../data/attributes.ts";
import type { DataSet } from "../data/data_set.ts";
import type { Keyword } from "../data/dictionary.ts";
import { DicomError } from "../data/errors.ts";
import type { FileIdentity } from "../data/file_header.ts";
import type { ReadOptions } from "../data/parse_options.ts";
import { indexText, indexUid, standInUid } from "./index_text.ts";

/** A level of the information model. */
export type Level = "PATIENT" | "STUDY" | "SERIES" | "IMAGE";

export const LEVELS: readonly Level[] = ["PATIENT", "STUDY", "SERIES", "IMAGE"];

/** What the index holds. Rows that are stored already lack whatever is added here, until a migration fills it in. */
// deno-fmt-ignore
export const INDEXED: Record<Level, readonly Keyword[]> = {
  PATIENT: ["PatientName", "PatientID", "IssuerOfPatientID", "PatientBirthDate", "PatientBirthTime", "PatientSex", "OtherPatientIDs", "OtherPatientNames"],
  STUDY: ["StudyInstanceUID", "StudyDate", "StudyTime", "AccessionNumber", "StudyID", "StudyDescription", "ReferringPhysicianName", "NameOfPhysiciansReadingStudy", "InstitutionName", "PatientAge", "TimezoneOffsetFromUTC"],
  SERIES: ["SeriesInstanceUID", "Modality", "SeriesNumber", "SeriesDescription", "SeriesDate", "SeriesTime", "BodyPartExamined", "Laterality", "ProtocolName", "StationName", "Manufacturer", "PerformingPhysicianName", "PerformedProcedureStepStartDate", "PerformedProcedureStepStartTime"],
  IMAGE: ["SOPInstanceUID", "SOPClassUID", "InstanceNumber", "ImageType", "ContentDate", "ContentTime", "Rows", "Columns", "BitsAllocated", "NumberOfFrames"],
};

/** Reads what the index wants, and only checks the rest, so that memory does not depend on the instance. */
export const RECORD_READING: ReadOptions = {
  only: new Set(Object.values(INDEXED).flat().map((keyword) => ATTRIBUTES[keyword][0])),
  limits: { headerSize: 1 << 20, elements: 10_000 },
};

/** The text of attributes by keyword. Empty ones are left out. */
export type Attributes = Partial<Record<Keyword, string>>;

/** Where an instance's data set lies. */
export interface Location {
  blob: string;
  start: number;
  length: number;
  crc32: number;
}

/** What the index is told of an instance. The patient's details are part of the study's. */
export interface InstanceRecord extends Location {
  /** What `HeaderCopy` kept. */
  header?: Uint8Array;
  /** The attributes that were picked out. They may share the sender's buffers, so nothing keeps them past the commit. */
  dataSet: DataSet;
  transferSyntax: string;
  source: string;
  study: Attributes & { StudyInstanceUID: string };
  series: Attributes & { SeriesInstanceUID: string };
  image: Attributes & { SOPInstanceUID: string; SOPClassUID: string };
}

/** Where each indexed tag goes. */
const PLACES = new Map(
  LEVELS.flatMap((level) =>
    INDEXED[level].map((keyword) => [ATTRIBUTES[keyword][0] as number, { level, keyword }])
  ),
);

/** The data set's own UIDs count, and `claimed` fills in for those that it lacks. */
export function describeInstance(
  dataSet: DataSet,
  claimed: FileIdentity,
): Omit<InstanceRecord, keyof Location> {
  const study: Attributes = {}, series: Attributes = {}, image: Attributes = {};
  for (const element of dataSet) {
    const place = PLACES.get(element.tag);
    const text = place && element.text();
    if (text) {
      (place.level === "IMAGE" ? image : place.level === "SERIES" ? series : study)[place.keyword] ??= text;
    }
  }
  const uid = image.SOPInstanceUID ??= claimed.sopInstanceUid;
  if (!uid) throw new DicomError("MALFORMED", "Cannot store the data set: it has no SOP Instance UID");
  if (!(image.SOPClassUID ??= claimed.sopClassUid)) {
    throw new DicomError("MALFORMED", "Cannot store the data set: it has no SOP Class UID");
  }
  // Without these it could be neither found nor retrieved. They stand in the index only; the file is as it came.
  study.StudyInstanceUID = indexUid(
    study.StudyInstanceUID ?? standInUid("study", series.SeriesInstanceUID ?? uid),
  );
  series.SeriesInstanceUID = indexUid(series.SeriesInstanceUID ?? standInUid("series", uid));
  image.SOPInstanceUID = indexUid(uid);
  image.SOPClassUID = indexUid(image.SOPClassUID);
  return {
    dataSet,
    transferSyntax: indexText(claimed.transferSyntax),
    source: indexText(claimed.sourceAeTitle ?? ""),
    study,
    series,
    image,
  } as InstanceRecord;
}
