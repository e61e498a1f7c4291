import { describeTag } from "../data/dictionary.ts";
import { DicomError } from "../data/errors.ts";
import { parseDataSet } from "../data/parse.ts";
import { encodeShortGroup, type ShortElement } from "../data/short_group.ts";
import { TransferSyntax } from "../data/transfer_syntax.ts";

/** PS3.7 E.1. A response's field is its request's with `RESPONSE` added. */
export const Field = {
  store: 0x0001,
  get: 0x0010,
  find: 0x0020,
  move: 0x0021,
  echo: 0x0030,
  eventReport: 0x0100,
  set: 0x0120,
  action: 0x0130,
  create: 0x0140,
  cancel: 0x0fff,
} as const;
export const RESPONSE = 0x8000;

/** The command set of a message (PS3.7 9.3 and 10.3). The UIDs without a prefix are the Affected ones. */
export interface Command {
  field: number;
  sopClassUid?: string;
  requestedSopClassUid?: string;
  messageId?: number;
  respondsTo?: number;
  moveDestination?: string;
  priority?: number;
  status?: number;
  errorComment?: string;
  errorId?: number;
  sopInstanceUid?: string;
  requestedSopInstanceUid?: string;
  eventType?: number;
  actionType?: number;
  remaining?: number;
  completed?: number;
  failed?: number;
  warning?: number;
  moveOriginator?: string;
  moveOriginatorMessageId?: number;
}

/** PS3.7 table E.1-1, in the order of the element numbers. */
const ELEMENTS: [name: keyof Command | "dataSetType", element: number, vr: ShortElement[1]][] = [
  ["sopClassUid", 0x0002, "UI"],
  ["requestedSopClassUid", 0x0003, "UI"],
  ["field", 0x0100, "US"],
  ["messageId", 0x0110, "US"],
  ["respondsTo", 0x0120, "US"],
  ["moveDestination", 0x0600, "AE"],
  ["priority", 0x0700, "US"],
  ["dataSetType", 0x0800, "US"],
  ["status", 0x0900, "US"],
  ["errorComment", 0x0902, "LO"],
  ["errorId", 0x0903, "US"],
  ["sopInstanceUid", 0x1000, "UI"],
  ["requestedSopInstanceUid", 0x1001, "UI"],
  ["eventType", 0x1002, "US"],
  ["actionType", 0x1008, "US"],
  ["remaining", 0x1020, "US"],
  ["completed", 0x1021, "US"],
  ["failed", 0x1022, "US"],
  ["warning", 0x1023, "US"],
  ["moveOriginator", 0x1030, "AE"],
  ["moveOriginatorMessageId", 0x1031, "US"],
];

const BY_ELEMENT = new Map(ELEMENTS.map((entry) => [entry[1], entry]));

const NO_DATA_SET = 0x0101;
const ENCODING = { transferSyntax: TransferSyntax.ImplicitVRLittleEndian };

export function encodeCommand(command: Command, { hasDataSet }: { hasDataSet: boolean }): Uint8Array {
  const elements: ShortElement[] = [];
  for (const [name, element, vr] of ELEMENTS) {
    const value = name === "dataSetType" ? (hasDataSet ? 0 : NO_DATA_SET) : command[name];
    // A counter stops at 16 bits, and a comment at 64 characters.
    if (typeof value === "number") elements.push([element, vr, Math.min(value, 0xffff)]);
    else if (value !== undefined) elements.push([element, vr, vr === "LO" ? value.slice(0, 64) : value]);
  }
  return encodeShortGroup(elements, { group: 0, explicit: false });
}

export function decodeCommand(bytes: Uint8Array): { command: Command; hasDataSet: boolean } {
  const values: Record<string, string | number | undefined> = {};
  for (const element of parseDataSet(bytes, ENCODING)) {
    const known = BY_ELEMENT.get(element.tag);
    if (known) values[known[0]] ??= known[2] === "US" ? element.numbers()[0] : element.text() || undefined;
  }
  const command = values as unknown as Command;
  const { field } = command;
  const required = field & RESPONSE
    ? ["status"]
    : field === Field.cancel
    ? []
    : ["field", "messageId", "dataSetType"];
  const missing = required.find((name) => values[name] === undefined);
  if (missing) {
    const [, tag] = ELEMENTS.find(([name]) => name === missing)!;
    throw new DicomError("MALFORMED", `Cannot read the command: it has no ${describeTag(tag)}`);
  }
  return { command, hasDataSet: (values.dataSetType ?? NO_DATA_SET) !== NO_DATA_SET };
}
