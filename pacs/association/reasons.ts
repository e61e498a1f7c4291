import type { Rejection } from "./pdu.ts";

/** The rejections of PS3.8 table 9-21. */
export const Rejections = {
  noReason: { result: 1, source: 1, reason: 1 },
  applicationContext: { result: 1, source: 1, reason: 2 },
  callingAeTitle: { result: 1, source: 1, reason: 3 },
  calledAeTitle: { result: 1, source: 1, reason: 7 },
  /** PS3.7 D.3.3.7.3 */
  identity: { result: 1, source: 2, reason: 1 },
  protocolVersion: { result: 1, source: 2, reason: 2 },
  congestion: { result: 2, source: 3, reason: 1 },
  limitExceeded: { result: 2, source: 3, reason: 2 },
} as const;

const REJECTION_WORDS: Record<string, string> = {
  "1.2": "the application context is not supported",
  "1.3": "the calling AE title is not recognized",
  "1.7": "the called AE title is not recognized",
  "2.2": "the protocol version is not supported",
  "3.1": "it is congested",
  "3.2": "it has too many associations",
};

export function describeRejection({ result, source, reason }: Rejection): string {
  const words = REJECTION_WORDS[`${source}.${reason}`] ?? "no reason was given";
  return result === 2 ? `${words}; try again later` : words;
}

/** PS3.8 table 9-26 */
export const AbortReason = {
  unspecified: 0,
  unrecognizedPdu: 1,
  unexpectedPdu: 2,
  invalidParameter: 6,
} as const;

export function describeAbort({ source, reason }: { source: number; reason: number }): string {
  const words = [
    ,
    "an unrecognized PDU",
    "an unexpected PDU",
    ,
    "an unrecognized parameter",
    "an unexpected parameter",
    "an invalid parameter",
  ];
  return source === 2 && words[reason] ? `, complaining of ${words[reason]}` : "";
}

/** PS3.8 table 9-18 */
export const ContextResult = {
  accepted: 0,
  userRejection: 1,
  noReason: 2,
  abstractSyntax: 3,
  transferSyntaxes: 4,
} as const;

export function describeContextResult(result: number): string {
  if (result === ContextResult.abstractSyntax) return "it does not support the SOP class";
  if (result === ContextResult.transferSyntaxes) return "it supports none of the proposed transfer syntaxes";
  return result === ContextResult.userRejection ? "it does not allow it" : "it gave no reason";
}
