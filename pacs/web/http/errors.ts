import { ArchiveError } from "../../archive/errors.ts";
import { DicomError } from "../../data/errors.ts";
import { PixelError, type PixelErrorCode } from "../../pixels/errors.ts";
import { AccountError, type AccountErrorCode } from "../accounts.ts";

/** A refusal. Its message goes to the client. */
export class HttpError extends Error {
  override readonly name = "HttpError";

  constructor(readonly status: number, message: string, readonly headers: Record<string, string> = {}) {
    super(message);
  }
}

/** A client's text as part of a message. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 100 ? `${text.slice(0, 100)}…` : text);
}

const PIXEL_STATUS: Record<PixelErrorCode, number> = {
  NO_PIXELS: 404,
  NO_SUCH_FRAME: 404,
  INVALID_OPTION: 400,
  LIMIT_EXCEEDED: 413,
  // The stored object cannot be had in this form, though it can as it is.
  UNSUPPORTED: 406,
  MALFORMED: 406,
  TRUNCATED: 406,
  CODEC_FAILED: 500,
};

const ACCOUNT_STATUS: Record<AccountErrorCode, number> = {
  INVALID: 400,
  NOT_FOUND: 404,
  EXISTS: 409,
  LAST_ADMIN: 409,
  THROTTLED: 429,
  BUSY: 503,
};

/** What to tell the client of any failure. What concerns paths and disks is for the log alone. */
export function toHttpError(error: unknown): HttpError {
  if (error instanceof HttpError) return error;
  if (error instanceof AccountError) {
    const { code, message, retryAfter } = error;
    return new HttpError(ACCOUNT_STATUS[code], message, retryAfter ? { "retry-after": `${retryAfter}` } : {});
  }
  if (error instanceof PixelError) return new HttpError(PIXEL_STATUS[error.code], error.message);
  if (error instanceof DicomError && error.code === "INVALID_VALUE") return new HttpError(400, error.message);
  if (!(error instanceof ArchiveError)) return new HttpError(500, "The archive failed; see its log");
  switch (error.code) {
    case "INVALID_QUERY":
      return new HttpError(400, error.message);
    case "READ_ONLY":
      return new HttpError(403, error.message);
    case "CLOSED":
      return new HttpError(503, "The archive is stopping");
    case "DISK_FULL":
      return new HttpError(503, "The archive's disk is full");
    case "DAMAGED":
      return new HttpError(500, "A stored file is damaged or missing; see the archive's log");
    default:
      return new HttpError(500, "The archive's storage failed; see its log");
  }
}

export function errorResponse({ status, message, headers }: HttpError): Response {
  return Response.json({ error: message.replace(/\.?$/, ".") }, {
    status,
    headers: { ...headers, "cache-control": "no-store" },
  });
}
