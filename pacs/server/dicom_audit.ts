import type { Receipt } from "../archive/ingest.ts";
import type { StoredInstance } from "../archive/stored_instance.ts";
import type { DataSet } from "../data/data_set.ts";
import { findAttribute, formatTag } from "../data/dictionary.ts";
import type { AssociationSummary, Caller, CommitmentRequest } from "../dimse/handlers.ts";
import type { RequestHead, RequestSummary } from "../dimse/request_summary.ts";
import { describeStatus, statusKind } from "../dimse/status.ts";
import type { Audit, AuditEntry } from "../workflow/audit.ts";

// So that no entry passes the log's limit, whatever one request holds or takes.
const MAX_KEYS = 256;
const MAX_VALUE = 256;
const STUDIES_EACH = 1000;

function clip(text: string | undefined): string | undefined {
  return text && text.length > MAX_VALUE ? `${text.slice(0, MAX_VALUE)}…` : text;
}

/** The keys that select, as `Sequence.Keyword` and value. */
function selectingKeys(identifier: DataSet, prefix = ""): [string, string][] {
  return [...identifier].flatMap((element): [string, string][] => {
    const name = prefix + (findAttribute(element.tag)?.keyword ?? formatTag(element.tag));
    if (element.items) return element.items.length ? selectingKeys(element.items[0], `${name}.`) : [];
    const text = element.empty || element.fragments ? "" : element.text();
    return text && element.tag & 0xffff ? [[name.slice(-MAX_VALUE), clip(text)!]] : [];
  });
}

function keysOf(identifier: DataSet): { keys: Record<string, string>; moreKeys?: number } {
  const all = selectingKeys(identifier);
  return { keys: Object.fromEntries(all.splice(0, MAX_KEYS)), moreKeys: all.length || undefined };
}

/** Turns what happens on associations into entries of the audit log. */
export class DicomAudit {
  #audit: Audit;
  #userOf: (caller: Caller) => string | undefined;
  /** An association serves one request at a time. */
  #serving = new WeakMap<Caller, RequestHead>();

  constructor(audit: Audit, userOf: (caller: Caller) => string | undefined) {
    this.#audit = audit;
    this.#userOf = userOf;
  }

  begin(request: RequestHead, caller: Caller): void {
    this.#serving.set(caller, request);
  }

  stored({ studyInstanceUid, seriesInstanceUid, sopInstanceUid, outcome }: Receipt, caller: Caller): void {
    this.#record(caller, "store", { studyInstanceUid, seriesInstanceUid, sopInstanceUid, outcome });
  }

  queried(identifier: DataSet, caller: Caller): void {
    this.#record(caller, "query", keysOf(identifier));
  }

  commitmentAsked({ transactionUid, instances }: CommitmentRequest, caller: Caller): void {
    this.#record(caller, "commit", { transactionUid: clip(transactionUid), instances: instances.length });
  }

  /** Before the first of them leaves. */
  retrieved(
    { identifier, instances }: { identifier: DataSet; instances: readonly StoredInstance[] },
    caller: Caller,
  ): void {
    const keys = keysOf(identifier);
    const { destination } = this.#serving.get(caller)!;
    const studies = [...Map.groupBy(instances, (one) => one.studyInstanceUid)]
      .map(([studyInstanceUid, own]) => ({ studyInstanceUid, instances: own.length }));
    do {
      this.#record(caller, "retrieve", { ...keys, destination, studies: studies.splice(0, STUDIES_EACH) });
    } while (studies.length > 0);
  }

  end(
    { service, status, comment, sopInstanceUid, destination, sent, unsent }: RequestSummary,
    caller: Caller,
  ): void {
    if (statusKind(status) !== "failure" && unsent === 0) {
      if (service === "N-CREATE" || service === "N-SET") this.#record(caller, "change", { sopInstanceUid });
      return;
    }
    const counts = unsent > 0 ? { sent, unsent } : {};
    this.#record(caller, "refuse", {
      status: describeStatus(status),
      reason: clip(comment),
      sopInstanceUid: clip(sopInstanceUid),
      destination: clip(destination),
      ...counts,
    });
  }

  associationEnded({ rejected, aeTitle, address, problem }: AssociationSummary): void {
    if (!rejected) return;
    this.#audit({
      event: "refuse",
      who: { aeTitle, address: address.hostname },
      via: "A-ASSOCIATE",
      what: { reason: problem },
    });
  }

  #record(caller: Caller, event: AuditEntry["event"], what: AuditEntry["what"]): void {
    const who = { user: this.#userOf(caller), aeTitle: caller.aeTitle, address: caller.address.hostname };
    this.#audit({ event, who, via: this.#serving.get(caller)!.service, what });
  }
}
