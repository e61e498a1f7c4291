/** Why a network operation failed. */
export type NetErrorCode =
  | "ADDRESS_IN_USE"
  | "ADDRESS_NOT_AVAILABLE"
  | "ACCESS_DENIED"
  | "HOST_NOT_FOUND"
  | "HOST_UNREACHABLE"
  | "CONNECTION_REFUSED"
  | "CONNECTION_CLOSED"
  | "TOO_MANY_OPEN_FILES"
  | "TIMEOUT"
  | "TLS_FAILED"
  | "FRAME_TOO_LARGE"
  | "FRAME_TRUNCATED"
  | "FRAME_INVALID"
  | "HANDSHAKE_FAILED"
  | "PROTOCOL_ERROR"
  | "INVALID_TEXT"
  | "MESSAGE_TOO_LARGE"
  | "IO_FAILED";

/** A failure that a caller may handle. The message is one line, fit to show a user. */
export class NetError extends Error {
  /** Always `"NetError"`. */
  override readonly name = "NetError";
  /** What to branch on. Messages may change; codes do not. */
  readonly code: NetErrorCode;

  /** Makes an error with a code and, if there is one, the error behind it. */
  constructor(code: NetErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

const RESET: [NetErrorCode, string] = ["CONNECTION_CLOSED", "the peer closed the connection"];
const UNREACHABLE: [NetErrorCode, string] = ["HOST_UNREACHABLE", "there is no route to the host"];
const NOT_FOUND: [NetErrorCode, string] = ["HOST_NOT_FOUND", "the host name is unknown"];
const NO_FILES: [NetErrorCode, string] = ["TOO_MANY_OPEN_FILES", "too many open files; raise ulimit -n"];

const SYSTEM_ERRORS: Record<string, [NetErrorCode, string]> = {
  EADDRINUSE: ["ADDRESS_IN_USE", "the address is already in use"],
  EADDRNOTAVAIL: ["ADDRESS_NOT_AVAILABLE", "this machine has no such address"],
  EAFNOSUPPORT: ["ADDRESS_NOT_AVAILABLE", "this machine has no such address"],
  EACCES: ["ACCESS_DENIED", "the system denied access"],
  ECONNREFUSED: ["CONNECTION_REFUSED", "connection refused"],
  ETIMEDOUT: ["TIMEOUT", "the peer did not answer"],
  ECONNRESET: RESET,
  ECONNABORTED: RESET,
  ENOTCONN: RESET,
  EPIPE: RESET,
  EHOSTUNREACH: UNREACHABLE,
  ENETUNREACH: UNREACHABLE,
  ENOTFOUND: NOT_FOUND,
  EAI_AGAIN: NOT_FOUND,
  EMFILE: NO_FILES,
  ENFILE: NO_FILES,
};

/** Gives a system error a code. `action` completes "Cannot ...". A missing Deno permission stays as it is. */
export function fromSystemError(cause: unknown, action: string): Error {
  if (cause instanceof NetError || cause instanceof Deno.errors.NotCapable) return cause;
  const [code, reason] = classify(cause);
  return new NetError(code, `Cannot ${action}: ${reason}`, { cause });
}

function classify(error: unknown): [NetErrorCode, string] {
  const { code = "", message = String(error) } = Object(error) as { code?: string; message?: string };
  const [line] = message.split("\n");
  if (code in SYSTEM_ERRORS) return SYSTEM_ERRORS[code];
  if (/failed to lookup address|no resolved address/i.test(line)) return NOT_FOUND;
  // Deno's own TLS has error classes and no codes.
  if (error instanceof Deno.errors.UnexpectedEof) return RESET;
  if (error instanceof Deno.errors.InvalidData || /^ERR_(SSL|TLS|OSSL)_|CERT|^UNABLE_TO_/.test(code)) {
    return [
      "TLS_FAILED",
      `TLS failed: ${/InvalidContentType/.test(line) ? "the peer does not speak TLS" : line}`,
    ];
  }
  return ["IO_FAILED", line];
}

/** Keeps a rejection from ending the process if nobody awaits it. A peer that leaves is no fault of the program. */
export function handled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}
