import { concat } from "../../data/bytes.ts";
import { DataSet, type DataSetInit } from "../../data/data_set.ts";
import { findAttribute } from "../../data/dictionary.ts";
import { STATUSES } from "../../workflow/worklist/entry.ts";
import { WorklistError } from "../../workflow/worklist/errors.ts";
import { withKeywords } from "../../workflow/worklist/keywords.ts";
import { type PerformedSteps, STEP_STATUSES } from "../../workflow/worklist/performed_steps.ts";
import { auditedEntry, MAX_ENTRY_SIZE, type Worklist } from "../../workflow/worklist/worklist.ts";
import type { Exchange } from "../exchange.ts";
import { HttpError, quote } from "../http/errors.ts";
import { readJson } from "../http/json_body.ts";
import { parseMediaType } from "../http/media_type.ts";
import { badParameter, numberParameter } from "../http/parameters.ts";
import { jsonReply } from "../http/reply.ts";
import { readBody } from "../http/request_body.ts";
import type { Action, Routes } from "../http/router.ts";

export const PAGE = { usual: 100, largest: 1000 };
export const FILE_TYPES = ["application/dicom", "application/octet-stream"];
const REFUSALS = { INVALID_ENTRY: 400, NOT_FOUND: 404, CONFLICT: 409 };

type Work = (exchange: Exchange, parts: { worklist: Worklist; steps: PerformedSteps }) => Promise<Response>;

function withWorklist(work: Work): Action {
  return async (exchange) => {
    const { worklist, performedSteps: steps } = exchange.service;
    if (!worklist || !steps) {
      throw new HttpError(404, "There is no worklist: this archive is served without one");
    }
    try {
      return await work(exchange, { worklist, steps });
    } catch (error) {
      throw error instanceof WorklistError ? new HttpError(REFUSALS[error.code], error.message) : error;
    }
  };
}

function choice<T extends string>({ searchParams }: URL, name: string, choices: readonly T[]): T | undefined {
  const text = searchParams.get(name);
  const chosen = choices.find((one) => one === text);
  if (text === null || chosen) return chosen;
  throw badParameter(name, text, choices.join(" or "));
}

function flag(url: URL, name: string): boolean | undefined {
  const text = choice(url, name, ["true", "false"]);
  return text && text === "true";
}

/** One more is asked for than is shown, which tells whether there is a next page. */
async function page<T>(
  url: URL,
  list: (range: { offset: number; limit: number }) => Promise<T[]>,
): Promise<{ items: T[]; next: number | null }> {
  const offset = numberParameter(url, { name: "offset" }) ?? 0;
  const limit = numberParameter(url, { name: "limit", min: 1, max: PAGE.largest }) ?? PAGE.usual;
  const items = await list({ offset, limit: limit + 1 });
  return { items: items.slice(0, limit), next: items.length > limit ? offset + limit : null };
}

/** A mistyped parameter is refused, since it would list more than was meant. */
function unknownParameter(name: string, wanted: string): HttpError {
  return new HttpError(400, `Cannot use ${quote(name)}: it is not ${wanted}`);
}

function keysIn({ searchParams }: URL): DataSet {
  const keys = new DataSet();
  for (const name of new Set(searchParams.keys())) {
    if (["offset", "limit", "closed", "descending"].includes(name)) continue;
    const attribute = findAttribute(name === "status" ? "ScheduledProcedureStepStatus" : name);
    if (!attribute || attribute.vr === "SQ") {
      throw unknownParameter(name, "the keyword of a value, status, closed, descending, offset or limit");
    }
    const values = searchParams.getAll(name).flatMap((value) => name === "status" ? value.split(",") : value);
    const wrong = name === "status"
      ? values.find((value) => !STATUSES.some((one) => one === value))
      : undefined;
    if (wrong !== undefined) throw badParameter(name, wrong, `some of ${STATUSES.join(", ")}`);
    keys.set(attribute.tag, values);
  }
  return keys;
}

const listEntries: Work = async (exchange, { worklist }) => {
  const { url } = exchange;
  const options = { closed: flag(url, "closed"), descending: flag(url, "descending") };
  const { items, next } = await page(url, (range) => worklist.list(keysIn(url), { ...options, ...range }));
  return jsonReply(exchange, { entries: items.map(withKeywords), next });
};

/** What was read may be sent back whole. The worklist checks every attribute. */
async function attributesIn(exchange: Exchange): Promise<DataSetInit> {
  const body = await readJson(exchange, MAX_ENTRY_SIZE) as { attributes?: DataSetInit } | null;
  return body?.attributes ?? body as DataSetInit;
}

const addEntry: Work = async (exchange, { worklist }) => {
  const entry = await worklist.add(await attributesIn(exchange));
  exchange.audit("change", { worklist: "created", ...auditedEntry(entry) });
  const { body, headers } = jsonReply(exchange, withKeywords(entry));
  headers.set("location", exchange.path.endsWith("/") ? entry.id : `worklist/${entry.id}`);
  return new Response(body, { status: 201, headers });
};

const readEntry: Work = async (exchange, { worklist }) => {
  const entry = await worklist.get(exchange.params.id!);
  exchange.audit("query", auditedEntry(entry));
  return jsonReply(exchange, withKeywords(entry));
};

const replaceEntry: Work = async (exchange, { worklist }) => {
  const entry = await worklist.replace(exchange.params.id!, await attributesIn(exchange));
  exchange.audit("change", { worklist: "replaced", ...auditedEntry(entry) });
  return jsonReply(exchange, withKeywords(entry));
};

const updateEntry: Work = async (exchange, { worklist }) => {
  const entry = await worklist.update(exchange.params.id!, await attributesIn(exchange));
  exchange.audit("change", { worklist: "updated", ...auditedEntry(entry) });
  return jsonReply(exchange, withKeywords(entry));
};

const removeEntry: Work = async (exchange, { worklist }) => {
  const entry = await worklist.remove(exchange.params.id!);
  exchange.audit("change", { worklist: "removed", ...auditedEntry(entry) });
  return jsonReply(exchange, withKeywords(entry));
};

const importFile: Work = async (exchange, { worklist }) => {
  const { request } = exchange;
  if (!FILE_TYPES.includes(parseMediaType(request.headers.get("content-type") ?? "").name)) {
    throw new HttpError(415, `Cannot read the request: its Content-Type must be ${FILE_TYPES.join(" or ")}`);
  }
  const results = await worklist.import(concat(await Array.fromAsync(readBody(exchange, MAX_ENTRY_SIZE))));
  for (const { outcome, entry } of results) {
    exchange.audit("change", { worklist: outcome, ...auditedEntry(entry) });
  }
  return jsonReply(exchange, results.map(({ outcome, entry }) => ({ outcome, entry: withKeywords(entry) })));
};

const listSteps: Work = async (exchange, { steps }) => {
  const { url } = exchange;
  const known = ["status", "scheduled", "offset", "limit"];
  const unknown = url.searchParams.keys().find((name) => !known.includes(name));
  if (unknown !== undefined) throw unknownParameter(unknown, `one of ${known.join(", ")}`);
  const filter = { status: choice(url, "status", STEP_STATUSES), scheduled: flag(url, "scheduled") };
  const { items, next } = await page(url, (range) => steps.list({ ...filter, ...range }));
  return jsonReply(exchange, { steps: items, next });
};

const readStep: Work = async (exchange, { steps }) =>
  jsonReply(exchange, withKeywords(await steps.get(exchange.params.uid!)));

const removeStep: Work = async (exchange, { steps }) =>
  jsonReply(exchange, await steps.remove(exchange.params.uid!));

export const WORKLIST_ROUTES: Routes = {
  "GET /api/worklist": { needs: "read", audit: "query", action: withWorklist(listEntries) },
  "POST /api/worklist": { needs: "write", audit: "change", action: withWorklist(addEntry) },
  "POST /api/worklist/import": { needs: "write", audit: "change", action: withWorklist(importFile) },
  "GET /api/worklist/{id}": { needs: "read", audit: "query", action: withWorklist(readEntry) },
  "PUT /api/worklist/{id}": { needs: "write", audit: "change", action: withWorklist(replaceEntry) },
  "PATCH /api/worklist/{id}": { needs: "write", audit: "change", action: withWorklist(updateEntry) },
  "DELETE /api/worklist/{id}": { needs: "write", audit: "change", action: withWorklist(removeEntry) },
  "GET /api/performed-steps": { needs: "read", audit: "query", action: withWorklist(listSteps) },
  "GET /api/performed-steps/{uid}": { needs: "read", audit: "query", action: withWorklist(readStep) },
  "DELETE /api/performed-steps/{uid}": { needs: "admin", audit: "delete", action: withWorklist(removeStep) },
};
