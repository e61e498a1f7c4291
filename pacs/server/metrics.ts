import type { Archive } from "../archive/archive.ts";
import type { AssociationSummary } from "../dimse/handlers.ts";
import type { RequestSummary } from "../dimse/request_summary.ts";
import { statusKind } from "../dimse/status.ts";
import { VERSION } from "../web/version.ts";
import { family, Histogram } from "./prometheus.ts";

/** Gives some families of metrics, as they are when `/metrics` is asked. */
export type Gauges = () => string | Promise<string>;

function processGauges(): string {
  return family("gantry_build_info", "The release.", [[{ version: VERSION }, 1]]) +
    family("process_resident_memory_bytes", "Resident memory.", Deno.memoryUsage().rss) +
    family(
      "process_start_time_seconds",
      "When the process started, since 1970.",
      performance.timeOrigin / 1000,
    );
}

export function archiveGauges(archive: Archive): Gauges {
  return async () => {
    const held = await archive.statistics().catch(() => undefined);
    const up = family("gantry_index_up", "Whether the index answers.", held ? 1 : 0);
    if (!held) return up;
    return up + family("gantry_studies", "Studies in the archive.", held.studies) +
      family("gantry_series", "Series in the archive.", held.series) +
      family("gantry_instances", "Instances in the archive.", held.instances) +
      family("gantry_stored_bytes", "The size of their data sets.", held.bytes) +
      family("gantry_conflicts", "Data sets that are kept aside.", held.conflicts);
  };
}

export function diskGauges(folder: string): Gauges {
  return async () => {
    const { bavail, bsize } = await (await import("node:fs/promises")).statfs(folder);
    return family("gantry_disk_free_bytes", "Room left on the disk of the files.", bavail * bsize);
  };
}

/** What `/metrics` tells. No label holds anything that a caller chose. */
export class Metrics {
  #dicom = new Histogram();
  #http = new Histogram();
  #associations = { accepted: 0, rejected: 0 };
  #instances = { sent: 0, failed: 0 };
  #gauges: Gauges[] = [processGauges];

  add(...gauges: Gauges[]): void {
    this.#gauges.push(...gauges);
  }

  dicomRequest({ service, status, sent, unsent, milliseconds }: RequestSummary): void {
    this.#dicom.observe({ service, outcome: statusKind(status) }, milliseconds / 1000);
    this.#instances.sent += sent;
    this.#instances.failed += unsent;
  }

  association({ rejected }: AssociationSummary): void {
    this.#associations[rejected ? "rejected" : "accepted"]++;
  }

  httpRequest({ area, status, milliseconds }: { area: string; status: number; milliseconds: number }): void {
    this.#http.observe({ area, code: `${status}` }, milliseconds / 1000);
  }

  /** What cannot be read is left out, since the rest is wanted most when something is wrong. */
  async format(): Promise<string> {
    const byOutcome = (counts: Record<string, number>) =>
      Object.entries(counts).map(([outcome, count]): [{ outcome: string }, number] => [{ outcome }, count]);
    const gauges = await Promise.allSettled(this.#gauges.map(async (read) => await read()));
    return [
      this.#dicom.format("gantry_dicom_request_duration_seconds", "DICOM requests, to their final response."),
      family(
        "gantry_dicom_associations_ended_total",
        "Associations that have ended.",
        byOutcome(this.#associations),
      ),
      family(
        "gantry_dicom_retrieved_instances_total",
        "Instances of moves and gets.",
        byOutcome(this.#instances),
      ),
      this.#http.format(
        "gantry_http_request_duration_seconds",
        "HTTP requests, to the start of their response.",
      ),
      ...gauges.map((result) => result.status === "fulfilled" ? result.value : ""),
    ].join("");
  }
}
