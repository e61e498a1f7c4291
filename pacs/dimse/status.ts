/** The statuses that Gantry sends or explains (PS3.7 annex C; PS3.4 B.2.3, C.4.1.1.4, C.4.2.1.5, C.4.3.1.4 and J.3.3). */
export const Status = {
  Success: 0x0000,
  InvalidAttributeValue: 0x0106,
  ProcessingFailure: 0x0110,
  DuplicateSopInstance: 0x0111,
  NoSuchSopInstance: 0x0112,
  NoSuchEventType: 0x0113,
  InvalidArgumentValue: 0x0115,
  InvalidSopInstance: 0x0117,
  ClassInstanceConflict: 0x0119,
  MissingAttribute: 0x0120,
  SopClassNotSupported: 0x0122,
  NoSuchAction: 0x0123,
  NotAuthorized: 0x0124,
  UnrecognizedOperation: 0x0211,
  ResourceLimitation: 0x0213,
  OutOfResources: 0xa700,
  UnableToCalculateMatches: 0xa701,
  UnableToPerformSubOperations: 0xa702,
  MoveDestinationUnknown: 0xa801,
  DoesNotMatchSopClass: 0xa900,
  /** For a move or a get: some sub-operations failed or warned. */
  Warning: 0xb000,
  /** For a query: unable to process. */
  CannotUnderstand: 0xc000,
  Cancel: 0xfe00,
  Pending: 0xff00,
} as const;

/** The classes of status in PS3.7 annex C. */
export type StatusKind = "success" | "pending" | "cancel" | "warning" | "failure";

/** The class of a status. */
export function statusKind(status: number): StatusKind {
  if (status === Status.Success) return "success";
  if (status === Status.Pending || status === 0xff01) return "pending";
  if (status === Status.Cancel) return "cancel";
  return status >> 12 === 0xb || status === 0x0001 || status === 0x0107 || status === 0x0116
    ? "warning"
    : "failure";
}

const WORDS = new Map<number, string>([
  [0x0106, "invalid attribute value"],
  [0x0110, "processing failure"],
  [0x0111, "duplicate SOP instance"],
  [0x0112, "no such SOP instance"],
  [0x0113, "no such event type"],
  [0x0115, "invalid argument value"],
  [0x0117, "invalid SOP instance"],
  [0x0119, "the instance is of another class"],
  [0x0120, "missing attribute"],
  [0x0121, "missing attribute value"],
  [0x0122, "SOP class not supported"],
  [0x0123, "no such action"],
  [0x0124, "not authorized"],
  [0x0131, "duplicate transaction UID"],
  [0x0211, "unrecognized operation"],
  [0x0213, "resource limitation"],
  [0xa701, "unable to calculate the matches"],
  [0xa702, "unable to perform the sub-operations"],
  [0xa801, "move destination unknown"],
]);
const WORDS_BY_RANGE = new Map([[0xa7, "out of resources"], [
  0xa9,
  "the data set does not match the SOP class",
]]);

/** A status in words, with its number: `out of resources (A700)`. */
export function describeStatus(status: number): string {
  const words = WORDS.get(status) ?? WORDS_BY_RANGE.get(status >> 8) ??
    (status >> 12 === 0xc ? "unable to process" : statusKind(status));
  return `${words} (${status.toString(16).toUpperCase().padStart(4, "0")})`;
}

/** A request that failed with a status. A client gets it from the peer; a handler throws it to send one. */
export class DimseError extends Error {
  /** Always `"DimseError"`. */
  override readonly name = "DimseError";
  /** Always `"FAILURE_STATUS"`; `status` tells which. */
  readonly code = "FAILURE_STATUS";
  /** The Error ID, with which some services refine a processing failure. */
  readonly errorId?: number;

  /** A handler's `message` goes to the peer as the Error Comment, which holds 64 characters. */
  constructor(readonly status: number, message: string, options?: ErrorOptions & { errorId?: number }) {
    super(message, options);
    this.errorId = options?.errorId;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
