import type { JobFilter, JobTable } from "../../workflow/job_table.ts";
import type { Exchange } from "../exchange.ts";
import { HttpError, quote } from "../http/errors.ts";
import { badParameter, numberParameter, wholeNumber } from "../http/parameters.ts";
import { jsonReply } from "../http/reply.ts";
import type { Action, Routes } from "../http/router.ts";

export const MAX_JOBS = 1000;

function queueOf({ service }: Exchange): JobTable {
  if (!service.queue) throw new HttpError(404, "There is no queue: this archive is served without one");
  return service.queue;
}

/** An unknown parameter is refused: a mistyped one would select more than was meant. */
function filterOf({ url: { searchParams }, params }: Exchange, others: string[] = []): JobFilter {
  const known = ["kind", "lane", "failing", ...others];
  for (const [name, value] of searchParams) {
    if (!known.includes(name)) {
      throw new HttpError(400, `Cannot use ${quote(name)}: it is none of ${known.join(", ")}`);
    }
    if (value.includes("\0") || searchParams.getAll(name).length > 1) {
      throw badParameter(name, value, "one value");
    }
  }
  const failing = searchParams.get("failing") ?? "false";
  if (failing !== "true" && failing !== "false") throw badParameter("failing", failing, "true or false");
  return {
    id: params.id === undefined ? undefined : wholeNumber(params.id, { name: "the ID" }),
    kind: searchParams.get("kind") ?? undefined,
    lane: searchParams.get("lane") ?? undefined,
    failing: failing === "true",
  };
}

async function list(exchange: Exchange): Promise<Response> {
  const after = numberParameter(exchange.url, { name: "after" });
  const limit = numberParameter(exchange.url, { name: "limit", min: 1, max: MAX_JOBS });
  const filter = filterOf(exchange, ["after", "limit"]);
  return jsonReply(exchange, await queueOf(exchange).list(filter, { after, limit }));
}

function change(action: "retry" | "cancel"): Action {
  return async (exchange) => {
    const filter = filterOf(exchange);
    if (action === "cancel" && filter.id === undefined && filter.lane === undefined) {
      throw new HttpError(400, "Cannot cancel the jobs of all lanes at once: give lane");
    }
    const jobs = await queueOf(exchange)[action](filter);
    if (jobs === 0 && filter.id !== undefined) {
      throw new HttpError(404, `There is no job ${filter.id}: it is done or cancelled`);
    }
    exchange.audit("change", { queue: action, ...filter, jobs });
    return jsonReply(exchange, { jobs });
  };
}

export const QUEUE_ROUTES: Routes = {
  "GET /api/queue": {
    needs: "read",
    audit: false,
    action: async (exchange) => jsonReply(exchange, await exchange.service.queue?.summary() ?? []),
  },
  "GET /api/queue/jobs": { needs: "read", audit: "query", action: list },
  "POST /api/queue/retry": { needs: "write", audit: "change", action: change("retry") },
  "POST /api/queue/jobs/{id}/retry": { needs: "write", audit: "change", action: change("retry") },
  "DELETE /api/queue/jobs": { needs: "admin", audit: "change", action: change("cancel") },
  "DELETE /api/queue/jobs/{id}": { needs: "admin", audit: "change", action: change("cancel") },
};
