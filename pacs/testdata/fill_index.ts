// Rows like those of real images, made in the database itself and so by the million. They have no files.
import { type Database, sql } from "@gantry/db";

export const LARGE_STUDY = { StudyInstanceUID: "2.25.1", SeriesInstanceUID: "2.25.2", PatientID: "LARGE" };

/** The keys of the study with a number. A patient has three studies, a surname thirty, and a day twenty-five. */
export function keysOfStudy(n: number) {
  const patient = Math.floor(n / 3);
  return {
    PatientID: `P${patient * 7919 % 1_000_003}`,
    PatientName: `Name${Math.floor(n / 30) * 7919 % 100_003}x*`,
    AccessionNumber: `A${n}`,
    StudyDate: new Date(Date.UTC(2000, 0, 1 + Math.floor(n / 25))).toISOString().slice(0, 10).replaceAll(
      "-",
      "",
    ),
  };
}

/**
 * Fills an empty index with studies of two series each, under random UIDs. There are `instances` in all, of which
 * `large` are in the one series of `LARGE_STUDY`.
 */
export async function fillIndex(
  db: Database,
  { studies, instances, large }: { studies: number; instances: number; large: number },
): Promise<void> {
  const postgres = db.dialect === "postgres";
  const digits = postgres
    ? "(1e18 + random() * 8e18)::bigint"
    : "(1000000000000000000 + abs(random() % 8000000000000000000))";
  const uid = `'2.25.' || ${digits} || ${digits}`;
  const date = postgres
    ? "to_char(date '2000-01-01' + (n / 25)::integer, 'YYYYMMDD')"
    : "strftime('%Y%m%d', '2000-01-01', '+' || (n / 25) || ' days')";
  const count = (last: number) =>
    `with recursive numbers (n) as (select cast(1 as bigint) union all select n + 1 from numbers where n < ${last})`;
  const small = instances - large, smallSeries = 2 * (studies - 1);
  const last = 2 * studies - 1;

  await db.transaction(async (tx) => {
    const run = (text: string) => tx.execute(sql.raw(text));
    await run(`
      ${count(studies)}, made as materialized (
        select n, case n when ${studies} then '${LARGE_STUDY.StudyInstanceUID}' else ${uid} end as uid,
          case n when ${studies} then '${LARGE_STUDY.PatientID}' else 'P' || (n / 3 * 7919 % 1000003) end as pid,
          'Name' || (n / 30 * 7919 % 100003) || 'x^Given' as name, ${date} as day
        from numbers)
      insert into studies (uid, patient_id, issuer, patient, name, other_names, moment, accession, attributes)
      select uid, pid, '', '["","' || lower(name) || '","19700101"]', lower(name), 0, day || '101500', 'A' || n,
        '{"StudyDate":"' || day || '","StudyTime":"101500","AccessionNumber":"A' || n ||
        '","InstitutionName":"General Hospital","ReferringPhysicianName":"Referrer^Test","StudyDescription":' ||
        '"CT CHEST WITH CONTRAST","PatientName":"' || name || '","PatientID":"' || pid ||
        '","PatientBirthDate":"19700101","PatientSex":"O","StudyInstanceUID":"' || uid || '","StudyID":"1"}'
      from made order by n`);
    await run(`
      ${count(last)}, made as materialized (
        select n, case n when ${last} then '${LARGE_STUDY.SeriesInstanceUID}' else ${uid} end as uid,
          case n when ${last} then ${large}
            else (n * ${small} + ${smallSeries - 1}) / ${smallSeries} - ((n - 1) * ${small} + ${
      smallSeries - 1
    }) / ${smallSeries}
          end as size
        from numbers)
      insert into series (study_id, uid, modality, instance_count, byte_count, attributes)
      select (n + 1) / 2, uid, 'CT', size, size * 526000,
        '{"Modality":"CT","Manufacturer":"Maker","StationName":"CT1","SeriesDescription":"AXIAL 1.0 MM",' ||
        '"BodyPartExamined":"CHEST","ProtocolName":"CHEST","SeriesInstanceUID":"' || uid || '","SeriesNumber":"1"}'
      from made order by n`);
    await run(`
      ${count(instances)}, made as materialized (select n, ${uid} as uid from numbers)
      insert into instances (series_id, uid, sop_class, transfer_syntax, blob, start, length, crc32, received, source, attributes)
      select case when n > ${small} then ${last} else (n - 1) * ${smallSeries} / ${small} + 1 end, uid,
        '1.2.840.10008.5.1.4.1.1.2', '1.2.840.10008.1.2.1',
        'images/2000-01-01/' || (100000000 + n / 1000) || '-0a1b2c3d/' || substr('' || (1000 + n % 1000), 2) || '-0a1b2c3d.dcm',
        340, 526000, 169552957, 946684800000 + n, 'CT1',
        '{"ImageType":"ORIGINAL\\\\PRIMARY\\\\AXIAL","SOPClassUID":"1.2.840.10008.5.1.4.1.1.2","SOPInstanceUID":"' || uid ||
        '","ContentDate":"20000101","ContentTime":"101500","InstanceNumber":"1","Rows":"512","Columns":"512","BitsAllocated":"16"}'
      from made order by n`);
    await run(`
      insert into changes (kind, time, study_uid, series_uid, instance_uid)
      select 'stored', i.received, s.uid, r.uid, i.uid
      from instances i join series r on r.id = i.series_id join studies s on s.id = r.study_id`);
  });
  // What autovacuum and the next checkpoint would do.
  await db.execute(
    postgres ? sql`vacuum analyze studies, series, instances, changes` : sql`pragma wal_checkpoint(truncate)`,
  );
}
