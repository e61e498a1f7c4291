import { DataSet } from "../data/data_set.ts";
import type { Keyword } from "../data/dictionary.ts";
import { SopClass } from "../data/sop_class.ts";
import type { Need } from "./channel.ts";
import { type Command, Field } from "./command.ts";
import { PLAIN_SYNTAXES } from "./query_model.ts";
import { DimseError, Status } from "./status.ts";

// The messages of the Storage Commitment Push Model (PS3.4 J.3).

/** Names an instance. */
export interface InstanceReference {
  /** Its SOP Class UID. */
  sopClassUid: string;
  /** Its SOP Instance UID. */
  sopInstanceUid: string;
}

/** An instance that a provider does not answer for. */
export interface FailedReference extends InstanceReference {
  /** The Failure Reason, which has the number of a status, such as `Status.NoSuchSopInstance`. */
  reason: number;
}

/** What a provider of Storage Commitment reports. */
export interface CommitmentResult {
  /** That of the request. */
  transactionUid: string;
  /** The instances that it keeps safe. */
  committed: InstanceReference[];
  /** The others. */
  failed: FailedReference[];
}

export interface Transaction {
  transactionUid: string;
  instances: readonly InstanceReference[];
}

/** PS3.4 J.3.5: the one instance that every message addresses. */
export const COMMITMENT_INSTANCE = "1.2.840.10008.1.20.1.1";
export const REQUEST_ACTION = 1;
export const Event = { successful: 1, failuresExist: 2 } as const;

export const COMMITMENT_NEED: Need = {
  abstractSyntax: SopClass.StorageCommitmentPushModel,
  transferSyntaxes: PLAIN_SYNTAXES,
};

function itemOf({ sopClassUid, sopInstanceUid }: InstanceReference): DataSet {
  return new DataSet({ ReferencedSOPClassUID: sopClassUid, ReferencedSOPInstanceUID: sopInstanceUid });
}

function uidIn(dataSet: DataSet, keyword: Keyword): string {
  const uid = dataSet.text(keyword);
  // Devices make UIDs that break the rules, and the instances that bear them are stored all the same.
  if (/^[\x20-\x7e]{1,128}$/.test(uid)) return uid;
  throw new DimseError(Status.InvalidArgumentValue, `${keyword} is ${uid ? "no UID" : "missing"}`);
}

function referenceIn(item: DataSet): InstanceReference {
  return {
    sopClassUid: uidIn(item, "ReferencedSOPClassUID"),
    sopInstanceUid: uidIn(item, "ReferencedSOPInstanceUID"),
  };
}

export function requestMessage(
  { transactionUid, instances }: Transaction,
): { command: Command; identifier: DataSet } {
  return {
    command: {
      field: Field.action,
      requestedSopClassUid: SopClass.StorageCommitmentPushModel,
      requestedSopInstanceUid: COMMITMENT_INSTANCE,
      actionType: REQUEST_ACTION,
    },
    identifier: new DataSet({ TransactionUID: transactionUid, ReferencedSOPSequence: instances.map(itemOf) }),
  };
}

export function readRequest(dataSet: DataSet): Transaction {
  const transactionUid = uidIn(dataSet, "TransactionUID");
  const instances = dataSet.get("ReferencedSOPSequence")?.map(referenceIn);
  if (instances?.length) return { transactionUid, instances };
  throw new DimseError(Status.InvalidArgumentValue, "ReferencedSOPSequence names no instance");
}

export function reportMessage(
  { transactionUid, committed, failed }: CommitmentResult,
): { command: Command; identifier: DataSet } {
  return {
    command: {
      field: Field.eventReport,
      sopClassUid: SopClass.StorageCommitmentPushModel,
      sopInstanceUid: COMMITMENT_INSTANCE,
      eventType: failed.length ? Event.failuresExist : Event.successful,
    },
    identifier: new DataSet({
      TransactionUID: transactionUid,
      ReferencedSOPSequence: committed.length ? committed.map(itemOf) : undefined,
      FailedSOPSequence: failed.length
        ? failed.map((one) => itemOf(one).set("FailureReason", one.reason))
        : undefined,
    }),
  };
}

export function readReport(dataSet: DataSet): CommitmentResult {
  return {
    transactionUid: uidIn(dataSet, "TransactionUID"),
    committed: dataSet.get("ReferencedSOPSequence")?.map(referenceIn) ?? [],
    failed: dataSet.get("FailedSOPSequence")?.map((item) => ({
      ...referenceIn(item),
      reason: item.get("FailureReason") ?? Status.ProcessingFailure,
    })) ?? [],
  };
}
