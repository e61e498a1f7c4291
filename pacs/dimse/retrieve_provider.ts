import type { Logger } from "@gantry/logger";
import { DataSet } from "../data/data_set.ts";
import { encodeUnchecked } from "../data/encode.ts";
import type { Instance } from "../data/instance.ts";
import type { MessageLink, Reply, Request } from "./message_link.ts";
import { messageOf, Status } from "./status.ts";
import { sendEach, type StoreResult } from "./store_user.ts";

/** Well inside the 30 seconds after which many requestors give up. */
const PENDING_INTERVAL = 5000;
const MAX_COMMENT = 64;

/** A response's comment is cut short, so of a long "Cannot do this: the cause" it gets the cause. */
function causeOf(reason: string): string {
  return reason.length > MAX_COMMENT ? reason.replace(/^Cannot .*?: /, "") : reason;
}

/** The sub-operations of a C-GET, which go back through the requestor's own association. */
export async function* sendBack(
  instances: readonly Instance[],
  { link, signal, strictRoles }: { link: MessageLink; signal: AbortSignal; strictRoles?: boolean },
): AsyncGenerator<StoreResult> {
  const { roles = [] } = link.association.acceptance;
  const allowed = (instance: Instance) =>
    !strictRoles || roles.some((role) => role.scp && role.sopClassUid === instance.sopClassUid);
  const reason = "The requestor did not negotiate the storage SCP role";
  for (const instance of instances) {
    if (!signal.aborted && !allowed(instance)) yield { instance, outcome: "failure", reason };
  }
  if (!signal.aborted) yield* sendEach(link, instances.filter(allowed), { signal });
}

/** Counts the sub-operations of a C-MOVE or C-GET, reports them as they go, and gives the final response. */
export async function provideRetrieve(
  request: Request,
  options: {
    link: MessageLink;
    log: Logger;
    instances: readonly Instance[];
    results: AsyncIterable<StoreResult>;
  },
): Promise<Reply> {
  const { link, log, instances } = options;
  const waiting = new Set(instances);
  const failedUids: string[] = [];
  let completed = 0, warning = 0, errorComment: string | undefined, reporting = false;
  const counts = () => ({ completed, warning, failed: failedUids.length });
  const pending = () =>
    link.post(request.context, {
      command: link.encodeResponse(
        request,
        { status: Status.Pending, remaining: waiting.size, ...counts() },
        false,
      ),
    });
  const clock = setInterval(() => {
    if (reporting) return;
    reporting = true;
    pending().then(() => reporting = false, () => {});
  }, PENDING_INTERVAL);
  try {
    for await (const { instance, outcome, reason } of options.results) {
      waiting.delete(instance);
      if (outcome === "success") completed++;
      else if (outcome === "warning") warning++;
      else {
        failedUids.push(instance.sopInstanceUid);
        errorComment ??= reason && causeOf(reason);
        log.warn("Instance not sent", { sopInstanceUid: instance.sopInstanceUid, reason });
      }
      if (waiting.size > 0 && !request.signal.aborted) await pending();
    }
  } catch (error) {
    link.association.layer.signal.throwIfAborted();
    errorComment = messageOf(error);
    log.warn("Instances not sent", { count: waiting.size, reason: errorComment });
    for (const instance of waiting) failedUids.push(instance.sopInstanceUid);
    waiting.clear();
  } finally {
    clearInterval(clock);
  }

  // PS3.4 C.4.2.3.1 and C.4.2.1.6: only a cancel has sub-operations that remain.
  const status = waiting.size > 0
    ? Status.Cancel
    : failedUids.length + warning === 0
    ? Status.Success
    : completed + warning === 0
    ? Status.UnableToPerformSubOperations
    : Status.Warning;
  const list = failedUids.map((uid) => uid.replace(/[^\x20-\x7e]/g, "?"));
  const identifier = list.length
    ? encodeUnchecked(new DataSet({ FailedSOPInstanceUIDList: list }), request.context)
    : undefined;
  log.info("Retrieval ended", { ...counts(), remaining: waiting.size });
  return { status, errorComment, identifier, remaining: waiting.size || undefined, ...counts() };
}
