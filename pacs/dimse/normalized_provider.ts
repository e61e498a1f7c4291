import { DataSet } from "../data/data_set.ts";
import { parseDataSet } from "../data/parse.ts";
import { SopClass } from "../data/sop_class.ts";
import { generateUid, uidName } from "../data/uid.ts";
import {
  COMMITMENT_INSTANCE,
  type CommitmentResult,
  Event,
  readReport,
  readRequest,
  reportMessage,
  REQUEST_ACTION,
} from "./commitment.ts";
import type { CommitmentRequest, StepMessage } from "./handlers.ts";
import type { MessageLink, Reply, Request } from "./message_link.ts";
import { invoke } from "./query_user.ts";
import { DimseError, messageOf, Status } from "./status.ts";

/** An item and up to three elements for each instance that the longest message has room for. */
const LIMITS = { elements: 250_000, inflatedSize: 4 << 20 };

function dataSetOf({ context, identifier }: Request, sopClassUid: string): DataSet {
  if (context.abstractSyntax !== sopClassUid) {
    throw new DimseError(Status.SopClassNotSupported, `The context is not for ${uidName(sopClassUid)}`);
  }
  if (!identifier) return new DataSet();
  try {
    return parseDataSet(identifier, { transferSyntax: context.transferSyntax, limits: LIMITS });
  } catch (cause) {
    throw new DimseError(Status.ProcessingFailure, messageOf(cause), { cause });
  }
}

/** Serves the N-CREATE of a performed procedure step. */
export async function provideCreate(
  request: Request,
  create: (step: StepMessage) => unknown,
): Promise<Reply> {
  const attributes = dataSetOf(request, SopClass.ModalityPerformedProcedureStep);
  // PS3.7 10.1.5.1.4: where the request names no instance, the response does.
  const { sopInstanceUid = generateUid() } = request.command;
  await create({ sopInstanceUid, attributes });
  return { status: Status.Success, sopInstanceUid };
}

/** Serves the N-SET of a performed procedure step. */
export async function provideSet(request: Request, update: (step: StepMessage) => unknown): Promise<Reply> {
  const attributes = dataSetOf(request, SopClass.ModalityPerformedProcedureStep);
  // Some devices fill in the field that N-CREATE uses.
  const sopInstanceUid = request.command.requestedSopInstanceUid ?? request.command.sopInstanceUid;
  if (!sopInstanceUid) throw new DimseError(Status.InvalidSopInstance, "The request names no SOP instance");
  await update({ sopInstanceUid, attributes });
  return { status: Status.Success };
}

/** The last report of each association, since only one may be outstanding. */
const lastReports = new WeakMap<MessageLink, Promise<unknown>>();

/** Serves the N-ACTION that asks for commitment. `onError` hears of a handler that fails after the response. */
export async function provideCommit(
  request: Request,
  { link, commit, onError }: {
    link: MessageLink;
    commit: (request: CommitmentRequest) => unknown;
    onError: (error: unknown) => void;
  },
): Promise<Reply> {
  const dataSet = dataSetOf(request, SopClass.StorageCommitmentPushModel);
  const { actionType, requestedSopInstanceUid = COMMITMENT_INSTANCE } = request.command;
  if (actionType !== REQUEST_ACTION) throw new DimseError(Status.NoSuchAction, "The action type must be 1");
  if (requestedSopInstanceUid !== COMMITMENT_INSTANCE) {
    throw new DimseError(Status.NoSuchSopInstance, `The SOP instance must be ${COMMITMENT_INSTANCE}`);
  }
  const { transactionUid, instances } = readRequest(dataSet);
  const reporting = Promise.withResolvers<void>();
  const handled = Promise.try(commit, {
    transactionUid,
    instances,
    signal: link.association.layer.signal,
    async report({ committed, failed }: Omit<CommitmentResult, "transactionUid">) {
      // The report follows the response, so a handler that awaits it must not hold the response up.
      reporting.resolve();
      const message = reportMessage({ transactionUid, committed, failed });
      const sent = Promise.all([link.served, lastReports.get(link)]).then(() =>
        invoke(link, { ...message, action: "report the commitment" })
      );
      lastReports.set(link, sent.catch(() => {}));
      await sent;
    },
  });
  await Promise.race([handled, reporting.promise]);
  handled.catch(onError);
  return { status: Status.Success, actionType };
}

/** Serves the N-EVENT-REPORT of a commitment, for a server and for the client that asked. */
export async function provideReport(
  request: Request,
  take: (result: CommitmentResult) => unknown,
): Promise<Reply> {
  const dataSet = dataSetOf(request, SopClass.StorageCommitmentPushModel);
  const { eventType } = request.command;
  if (eventType !== Event.successful && eventType !== Event.failuresExist) {
    throw new DimseError(Status.NoSuchEventType, "The event type must be 1 or 2");
  }
  await take(readReport(dataSet));
  return { status: Status.Success, eventType };
}
