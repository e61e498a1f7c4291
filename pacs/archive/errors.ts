/** Why the archive could not do something. A data set that cannot be read gives a `DicomError` instead. */
export type ArchiveErrorCode =
  /** Another process has the folder open. */
  | "IN_USE"
  /** The folder was written by a newer release. */
  | "NEWER_FORMAT"
  /** The folder to be read holds no archive. */
  | "NOT_AN_ARCHIVE"
  /** An address or folder that was given cannot serve its purpose. */
  | "INVALID_LOCATION"
  /** The index and the store are not of the same archive, or one of them is missing. */
  | "MISMATCH"
  | "DISK_FULL"
  /** The disk or the index failed. */
  | "STORAGE_FAILED"
  /** A stored file is missing, or is not as it was stored. */
  | "DAMAGED"
  | "INVALID_QUERY"
  | "READ_ONLY"
  | "CLOSED";

/** A failure of the archive. */
export class ArchiveError extends Error {
  /** Always `"ArchiveError"`. */
  override readonly name = "ArchiveError";

  /** Makes an error from a whole message. */
  constructor(readonly code: ArchiveErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
  }
}

/** Gives a failure of the file system or the database a code. `action` completes "Cannot ...". */
export function storageError(action: string, cause: unknown): ArchiveError {
  if (cause instanceof ArchiveError) return cause;
  const { code, message } = cause as { code?: string; message: string };
  const full = code === "ENOSPC" || code === "EDQUOT" || code === "DISK_FULL" ||
    /no space left|quota exceeded/i.test(message);
  return new ArchiveError(
    full ? "DISK_FULL" : "STORAGE_FAILED",
    `Cannot ${action}: ${full ? "the disk is full" : message}`,
    { cause },
  );
}

export function isDamage(error: unknown): boolean {
  return error instanceof ArchiveError && error.code === "DAMAGED";
}
