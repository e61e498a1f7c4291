import type { ServerTlsOptions } from "../borrowed_types.ts";
import { AssociationError } from "../association/errors.ts";
import type { Channel } from "./channel.ts";
import { Field } from "./command.ts";
import { type CommitmentResult, requestMessage, type Transaction } from "./commitment.ts";
import { provideReport } from "./normalized_provider.ts";
import { onAbort } from "./on_abort.ts";
import { invoke } from "./query_user.ts";
import { DimseError, Status } from "./status.ts";

/** Where a client listens for a result that comes on a new association. */
export interface ResultListener {
  /** The port that the peer knows our AE title by. */
  port: number;
  /** Default `127.0.0.1`. */
  hostname?: string;
  /** For a peer that calls back over TLS. */
  tls?: ServerTlsOptions;
}

/** How long a client that listens keeps its association too. Some providers call back only after the release. */
const HOLD_TIME = 5000;
/** How long a provider has to hear our answer to its report, and to release. */
const PARTING_TIME = 2000;

/** The user will delete what is committed, so an instance that the report does not plainly confirm has failed. */
function accountFor({ transactionUid, instances }: Transaction, report: CommitmentResult): CommitmentResult {
  const confirmed = new Set(report.committed.map((one) => one.sopInstanceUid));
  const reasons = new Map(report.failed.map((one) => [one.sopInstanceUid, one.reason]));
  const result: CommitmentResult = { transactionUid, committed: [], failed: [] };
  for (const { sopClassUid, sopInstanceUid } of instances) {
    const reason = reasons.get(sopInstanceUid);
    if (reason === undefined && confirmed.has(sopInstanceUid)) {
      result.committed.push({ sopClassUid, sopInstanceUid });
    } else result.failed.push({ sopClassUid, sopInstanceUid, reason: reason ?? Status.ProcessingFailure });
  }
  return result;
}

/** Gives the channel up at once, for a provider must not send a report to one that is only kept for later. */
export async function release({ link }: Channel): Promise<void> {
  const { layer } = link.association;
  await link.served;
  if (layer.state === 6) layer.release();
  await layer.closed;
}

/** Asks for commitment, and waits for the result on that association and on any that comes to `listen`. */
export async function awaitCommitment(
  transaction: Transaction,
  { open, listen, stops }: {
    open: () => Promise<Channel>;
    listen?: ResultListener;
    stops: (AbortSignal | undefined)[];
  },
): Promise<CommitmentResult> {
  const outcome = Promise.withResolvers<CommitmentResult>();
  outcome.promise.catch(() => {});
  const take = (report: CommitmentResult) => {
    // The UID is random, so it also proves that the report is from the peer that was asked.
    if (report.transactionUid === transaction.transactionUid) return outcome.resolve(report);
    throw new DimseError(Status.InvalidArgumentValue, "No request has this TransactionUID");
  };
  await using cleanUp = new AsyncDisposableStack();
  for (const signal of stops) {
    cleanUp.use(onAbort(signal, () => outcome.reject(signal!.reason)));
  }
  if (listen) {
    const { serveDicom } = await import("./server.ts");
    const server = await serveDicom({ ...listen, commitmentResult: take });
    cleanUp.defer(() => server.close({ timeout: PARTING_TIME }));
  }

  const channel = cleanUp.use(await open());
  const { layer } = channel.link.association;
  cleanUp.defer(() => release(channel));
  channel.serve = async (request) => {
    if (request.command.field !== Field.eventReport) return { status: Status.UnrecognizedOperation };
    return await provideReport(request, take).catch((error) => {
      if (error instanceof DimseError) return { status: error.status, errorComment: error.message };
      throw error;
    });
  };
  await invoke(channel.link, { ...requestMessage(transaction), action: "request commitment" });
  if (listen) {
    cleanUp.adopt(setTimeout(() => release(channel), HOLD_TIME), clearTimeout);
  } else {
    layer.idle.begin();
    channel.link.finished.then(() => {
      const { code, message } = layer.signal.reason as AssociationError;
      const advice = "listen for it if the peer reports on a new association";
      outcome.reject(
        new AssociationError(code, `${message}, and no commitment result came; ${advice}`, {
          cause: layer.signal.reason,
        }),
      );
    });
  }
  return accountFor(transaction, await outcome.promise);
}
