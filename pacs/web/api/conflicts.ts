import type { Exchange } from "../exchange.ts";
import { HttpError, quote } from "../http/errors.ts";
import { numberParameter } from "../http/parameters.ts";
import { jsonReply } from "../http/reply.ts";

export const CONFLICTS_AT_ONCE = { default: 1000, maximum: 10_000 };

export async function listConflicts(exchange: Exchange): Promise<Response> {
  const { url, service } = exchange;
  const offset = numberParameter(url, { name: "offset" });
  const limit = numberParameter(url, { name: "limit", min: 1, max: CONFLICTS_AT_ONCE.maximum }) ??
    CONFLICTS_AT_ONCE.default;
  return jsonReply(exchange, await service.archive.conflicts({ offset, limit }));
}

export async function discardConflict(exchange: Exchange): Promise<Response> {
  const name = exchange.params.name!;
  const conflict = await exchange.service.archive.discardConflict(`conflicts/${name}`);
  if (!conflict) throw new HttpError(404, `There is no conflict ${quote(name)}`);
  exchange.audit("delete", { conflict: conflict.file, sopInstanceUid: conflict.sopInstanceUid });
  return jsonReply(exchange, conflict);
}
