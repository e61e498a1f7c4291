import { setImmediate } from "node:timers/promises";
import type { DataSet } from "../data/data_set.ts";
import { encodeUnchecked } from "../data/encode.ts";
import { parseDataSet } from "../data/parse.ts";
import type { Query } from "./handlers.ts";
import type { MessageLink, Reply, Request } from "./message_link.ts";
import { LEVELS, queryClassOf, type QueryLevel, type QueryService } from "./query_model.ts";
import { DimseError, messageOf, Status } from "./status.ts";

const IDENTIFIER_LIMITS = { elements: 10_000, inflatedSize: 4 << 20 };
/** A provider whose matches come without waiting must still let a cancel, and other associations, in. */
const MATCHES_PER_TURN = 256;

export function identifierOf({ context, identifier: bytes }: Request): DataSet {
  if (!bytes) throw new DimseError(Status.DoesNotMatchSopClass, "The request has no identifier");
  try {
    return parseDataSet(bytes, { transferSyntax: context.transferSyntax, limits: IDENTIFIER_LIMITS });
  } catch (cause) {
    throw new DimseError(Status.CannotUnderstand, messageOf(cause), { cause });
  }
}

/** Reads a C-FIND, C-MOVE or C-GET of a model that has levels. */
export function queryOf(request: Request, service: QueryService): Query {
  const { context, signal } = request;
  const queryClass = queryClassOf(context.abstractSyntax);
  if (queryClass?.service !== service) {
    throw new DimseError(
      Status.SopClassNotSupported,
      `The presentation context is not for C-${service.toUpperCase()}`,
    );
  }
  const identifier = identifierOf(request);
  const level = identifier.text("QueryRetrieveLevel").toUpperCase() as QueryLevel;
  // Orthanc retrieves a patient through the study root, which has no such level. What it means is plain.
  const model = level === "PATIENT" && service !== "find" ? "patient" : queryClass.model;
  if (!LEVELS[model].includes(level)) {
    throw new DimseError(
      Status.DoesNotMatchSopClass,
      `QueryRetrieveLevel must be ${LEVELS[model].join(", ").replace(/, (?=\w+$)/, " or ")}`,
    );
  }
  return { model, level, identifier, signal };
}

/** Sends each match as a pending response, and gives the final one. */
export async function provideFind(
  request: Request,
  options: {
    link: MessageLink;
    level?: QueryLevel;
    matches: AsyncIterable<DataSet> | Iterable<DataSet>;
    retrieveAeTitle?: string;
  },
): Promise<Reply> {
  const { link, level, retrieveAeTitle } = options;
  const { context, signal } = request;
  const command = link.encodeResponse(request, { status: Status.Pending }, true);
  let count = 0;
  try {
    for await (const match of options.matches) {
      if (signal.aborted) break;
      // PS3.4 C.4.1.1.3.2
      if (level) match.set("QueryRetrieveLevel", level);
      if (retrieveAeTitle && !match.text("RetrieveAETitle")) match.set("RetrieveAETitle", retrieveAeTitle);
      await link.post(context, { command, dataSet: encodeUnchecked(match, context) });
      if (++count % MATCHES_PER_TURN === 0) await setImmediate();
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
  return { status: signal.aborted ? Status.Cancel : Status.Success };
}
