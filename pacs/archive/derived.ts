import { sql } from "@gantry/db";
import type { Keyword } from "../data/dictionary.ts";
import type { CandidateRow } from "./candidates.ts";
import type { Index } from "./parts.ts";
import type { Attributes, Level } from "./record.ts";

/** Attributes that no file holds, worked out for a page of candidates at a time. */
interface Derivation {
  /** The highest level at which it can be asked for. */
  level: Level;
  keywords: readonly Keyword[];
  load(
    index: Index,
    rows: CandidateRow[],
  ): Promise<(row: CandidateRow) => Attributes> | ((row: CandidateRow) => Attributes);
}

function distinct<T>(rows: readonly T[], pick: (row: T) => string | number): (string | number)[] {
  return [...new Set(rows.map(pick))];
}

function listOf<T>(rows: readonly T[], pick: (row: T) => string): string {
  return distinct(rows, pick).filter(Boolean).sort().join("\\");
}

export const DERIVATIONS: readonly Derivation[] = [{
  level: "PATIENT",
  keywords: [
    "NumberOfPatientRelatedStudies",
    "NumberOfPatientRelatedSeries",
    "NumberOfPatientRelatedInstances",
  ],
  async load({ db }, rows) {
    const counts = await db.query<
      { patient_id: string; patient: string; studies: number; series: number; instances: number }
    >(sql`
      select s.patient_id, s.patient, count(distinct s.id) as studies, count(*) as series, sum(r.instance_count) as instances
      from studies s join series r on r.study_id = s.id
      where s.patient_id in (${
      sql.join(distinct(rows, (row) => row.patient_id))
    }) group by s.patient_id, s.patient`);
    const byPatient = new Map(counts.map((count) => [count.patient + count.patient_id, count]));
    return (row) => {
      const { studies = 0, series = 0, instances = 0 } = byPatient.get(row.patient + row.patient_id) ?? {};
      return {
        NumberOfPatientRelatedStudies: String(studies),
        NumberOfPatientRelatedSeries: String(series),
        NumberOfPatientRelatedInstances: String(instances),
      };
    };
  },
}, {
  level: "STUDY",
  keywords: ["ModalitiesInStudy", "NumberOfStudyRelatedSeries", "NumberOfStudyRelatedInstances"],
  async load({ reader }, rows) {
    const series = await reader.query<{ study_id: number; modality: string; instance_count: number }>(sql`
      select study_id, modality, instance_count from series where study_id in (${
      sql.join(distinct(rows, (row) => row.study_id))
    })`);
    const byStudy = Map.groupBy(series, (one) => one.study_id);
    return (row) => {
      const own = byStudy.get(row.study_id) ?? [];
      return {
        ModalitiesInStudy: listOf(own, (one) => one.modality),
        NumberOfStudyRelatedSeries: String(own.length),
        NumberOfStudyRelatedInstances: String(own.reduce((sum, one) => sum + one.instance_count, 0)),
      };
    };
  },
}, {
  level: "STUDY",
  keywords: ["SOPClassesInStudy"],
  async load({ db }, rows) {
    const classes = await db.query<{ study_id: number; sop_class: string }>(sql`
      select distinct r.study_id, i.sop_class from series r join instances i on i.series_id = r.id
      where r.study_id in (${sql.join(distinct(rows, (row) => row.study_id))})`);
    const byStudy = Map.groupBy(classes, (one) => one.study_id);
    return (row) => ({ SOPClassesInStudy: listOf(byStudy.get(row.study_id) ?? [], (one) => one.sop_class) });
  },
}, {
  level: "SERIES",
  keywords: ["NumberOfSeriesRelatedInstances"],
  load: () => (row) => ({ NumberOfSeriesRelatedInstances: String(row.instance_count) }),
}, {
  level: "IMAGE",
  keywords: ["AvailableTransferSyntaxUID"],
  load: () => (row) => ({ AvailableTransferSyntaxUID: row.transfer_syntax }),
}, {
  level: "PATIENT",
  keywords: ["InstanceAvailability", "RetrieveAETitle"],
  // The title is for the server to fill in.
  load: () => () => ({ InstanceAvailability: "ONLINE" }),
}];
