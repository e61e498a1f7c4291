import { SopClass } from "../data/sop_class.ts";
import { Field } from "./command.ts";
import type { Request } from "./message_link.ts";

/** A kind of request. N-CREATE and N-SET are for MPPS, and N-ACTION and N-EVENT-REPORT for storage commitment. */
export type Service =
  | "C-ECHO"
  | "C-STORE"
  | "C-FIND"
  | "C-FIND worklist"
  | "C-MOVE"
  | "C-GET"
  | "N-CREATE"
  | "N-SET"
  | "N-ACTION"
  | "N-EVENT-REPORT"
  | "unknown";

/** What a request's command says. */
export interface RequestHead {
  /** Its kind. */
  readonly service: Service;
  /** The instance that it is about, if it names one. */
  readonly sopInstanceUid?: string;
  /** A move's destination. */
  readonly destination?: string;
}

/** How a request went. */
export interface RequestSummary extends RequestHead {
  /** The final status. */
  readonly status: number;
  /** What the peer is told of a failure or a warning. */
  readonly comment?: string;
  /** Instances that a move or a get delivered. */
  readonly sent: number;
  /** Those that it could not deliver. */
  readonly unsent: number;
  /** From its command to its final response. */
  readonly milliseconds: number;
}

const SERVICES = new Map<number, Service>([
  [Field.echo, "C-ECHO"],
  [Field.store, "C-STORE"],
  [Field.find, "C-FIND"],
  [Field.move, "C-MOVE"],
  [Field.get, "C-GET"],
  [Field.create, "N-CREATE"],
  [Field.set, "N-SET"],
  [Field.action, "N-ACTION"],
  [Field.eventReport, "N-EVENT-REPORT"],
]);

export function headOf({ command, context }: Request): RequestHead {
  const worklist = command.field === Field.find &&
    context.abstractSyntax === SopClass.ModalityWorklistInformationModelFind;
  return {
    service: worklist ? "C-FIND worklist" : SERVICES.get(command.field) ?? "unknown",
    sopInstanceUid: command.sopInstanceUid ?? command.requestedSopInstanceUid,
    destination: command.moveDestination,
  };
}
