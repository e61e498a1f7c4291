/** Why the worklist refused something. */
export type WorklistErrorCode =
  /** An attribute is missing or wrong, or the input is no entry at all. */
  | "INVALID_ENTRY"
  /** Another entry has the same step, or has the study under another patient. */
  | "CONFLICT"
  | "NOT_FOUND";

/** A refusal of the worklist. Its message names attributes, and never quotes a patient's details. */
export class WorklistError extends Error {
  /** Always `"WorklistError"`. */
  override readonly name = "WorklistError";

  /** Makes an error from a whole message. */
  constructor(readonly code: WorklistErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
  }
}

export function invalidEntry(reason: string, options?: ErrorOptions): WorklistError {
  return new WorklistError("INVALID_ENTRY", `Cannot use the entry: ${reason}`, options);
}
