import { DicomError } from "../data/errors.ts";
import { SopClass } from "../data/sop_class.ts";
import { type Channel, openChannel } from "./channel.ts";
import { Field } from "./command.ts";
import { identifierOf, provideFind, queryOf } from "./find_provider.ts";
import type { Caller, Tally } from "./handlers.ts";
import type { MessageLink, Reply, Request } from "./message_link.ts";
import { provideCommit, provideCreate, provideReport, provideSet } from "./normalized_provider.ts";
import { onAbort } from "./on_abort.ts";
import { headOf, type RequestHead } from "./request_summary.ts";
import { provideRetrieve, sendBack } from "./retrieve_provider.ts";
import type { DicomServerOptions } from "./server.ts";
import { describeStatus, DimseError, Status, statusKind } from "./status.ts";
import { sendInstances } from "./store_batches.ts";
import { provideStore } from "./store_provider.ts";

export interface Serving {
  options: DicomServerOptions & { aeTitle: string };
  link: MessageLink;
  caller: Caller;
  tally: Tally;
}

async function move(request: Request, { options, link, caller }: Serving): Promise<Reply> {
  const query = queryOf(request, "move");
  const { moveDestination = "", messageId } = request.command;
  const peer = await options.destination?.(moveDestination, caller);
  if (!peer) {
    throw new DimseError(Status.MoveDestinationUnknown, `Cannot move to "${moveDestination}": no such peer`);
  }
  const instances = await options.retrieve!(query, caller);
  const { signal } = request;
  const { artimTimeout, idleTimeout, maxPduLength, aeTitle } = options;
  const settings = { peer, callingAeTitle: aeTitle, signal, artimTimeout, idleTimeout, maxPduLength };
  // A cancel lets the current instance finish. The end of the association does not wait for the destination.
  const ended = link.association.layer.signal;
  let channel: Channel | undefined;
  using _ = onAbort(ended, () => channel?.link.association.layer.hangUp("the move's association has ended"));
  const results = sendInstances(instances, {
    open: async (needs) => channel = await openChannel(needs, settings),
    signal,
    originator: { moveOriginator: caller.aeTitle, moveOriginatorMessageId: messageId },
  });
  return await provideRetrieve(request, {
    link,
    log: caller.log.child({ destination: moveDestination }),
    instances,
    results,
  });
}

async function get(request: Request, { options, link, caller }: Serving): Promise<Reply> {
  const instances = await options.retrieve!(queryOf(request, "get"), caller);
  const results = sendBack(instances, { link, signal: request.signal, strictRoles: options.strictRoles });
  return await provideRetrieve(request, { link, log: caller.log, instances, results });
}

function dispatch(request: Request, serving: Serving): Reply | Promise<Reply> {
  const { options, link, caller } = serving;
  const { field } = request.command;
  if (field === Field.echo) return { status: Status.Success };
  if (field === Field.store && options.store) {
    return provideStore(request, {
      sourceAeTitle: caller.aeTitle,
      store: (instance) => options.store!(instance, caller),
    });
  }
  const { abstractSyntax } = request.context;
  if (
    field === Field.find && options.worklist &&
    abstractSyntax === SopClass.ModalityWorklistInformationModelFind
  ) {
    const query = { identifier: identifierOf(request), signal: request.signal };
    return provideFind(request, { link, matches: options.worklist(query, caller) });
  }
  if (field === Field.find && options.find) {
    const query = queryOf(request, "find");
    const retrieveAeTitle = options.retrieve && options.aeTitle;
    const matches = options.find(query, caller);
    return provideFind(request, { link, level: query.level, matches, retrieveAeTitle });
  }
  if (field === Field.move && options.retrieve) return move(request, serving);
  if (field === Field.get && options.retrieve) return get(request, serving);
  if (field === Field.create && options.createStep) {
    return provideCreate(request, (step) => options.createStep!(step, caller));
  }
  if (field === Field.set && options.updateStep) {
    return provideSet(request, (step) => options.updateStep!(step, caller));
  }
  if (field === Field.action && options.commit) {
    return provideCommit(request, {
      link,
      commit: (request) => options.commit!(request, caller),
      onError: (error) => caller.log.error("Commitment failed after it was accepted", { error }),
    });
  }
  if (field === Field.eventReport && options.commitmentResult) {
    return provideReport(request, (result) => options.commitmentResult!(result, caller));
  }
  throw new DimseError(Status.UnrecognizedOperation, "This service is not offered");
}

async function replyTo(request: Request, head: RequestHead, serving: Serving): Promise<Reply> {
  try {
    await serving.options.authorize?.(head, serving.caller);
    return await dispatch(request, serving);
  } catch (error) {
    serving.link.association.layer.signal.throwIfAborted();
    const { log } = serving.caller;
    const { field, requestedSopInstanceUid, sopInstanceUid = requestedSopInstanceUid } = request.command;
    // The statuses Cxxx and Cancel belong to the composite services.
    const normalized = field >= Field.eventReport;
    if (request.signal.aborted && !normalized) return { status: Status.Cancel };
    const unable = normalized ? Status.ProcessingFailure : Status.CannotUnderstand;
    if (error instanceof DimseError || error instanceof DicomError) {
      const { status, errorId } = error instanceof DimseError
        ? error
        : { status: unable, errorId: undefined };
      log.warn("Request refused", { status: describeStatus(status), reason: error.message, sopInstanceUid });
      return { status, errorId, errorComment: error.message };
    }
    // What an unforeseen error says is for the operator, not for the peer.
    log.error("Request failed", { error, sopInstanceUid });
    const status = field === Field.store ? Status.ProcessingFailure : unable;
    return { status, errorComment: "Internal error; see the server's log" };
  }
}

/** Runs the handler for a request, turns what it throws into a status, and counts it. */
export async function serveRequest(request: Request, serving: Serving): Promise<Reply> {
  const started = performance.now();
  const head = headOf(request);
  const reply = await replyTo(request, head, serving);
  const { tally, options, caller } = serving;
  const { status, completed = 0, warning = 0, errorComment } = reply;
  const failures = reply.failed ?? (statusKind(status) === "failure" ? 1 : 0);
  if (request.command.field === Field.find) tally.queries++;
  if (request.command.field === Field.store && failures === 0) tally.received++;
  tally.sent += completed + warning;
  tally.failures += failures;
  if (failures > 0) tally.problem = errorComment ?? describeStatus(status);
  options.onRequestEnd?.({
    ...head,
    sopInstanceUid: reply.sopInstanceUid ?? head.sopInstanceUid,
    status,
    comment: errorComment,
    sent: completed + warning,
    unsent: reply.failed ?? 0,
    milliseconds: performance.now() - started,
  }, caller);
  return reply;
}
