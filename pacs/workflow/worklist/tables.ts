import { type Database, sql, type Transaction } from "@gantry/db";
import type { Schema } from "../../archive/index_database.ts";
import { UTF_8_TERM } from "../../data/character_set.ts";
import type { DataSet } from "../../data/data_set.ts";
import { encodeUnchecked } from "../../data/encode.ts";
import { parseDataSet } from "../../data/parse.ts";
import { TransferSyntax } from "../../data/transfer_syntax.ts";
import { copyOf } from "./entry.ts";

/**
 * `attributes` is a data set in explicit little endian and UTF-8. `origin` is the digest of what an import made the
 * entry from. A link names its entry by the two values that the device quoted, and may have none.
 */
export const WORKLIST_SCHEMA: Schema = {
  table: "gantry_worklist_migrations",
  steps: [{
    name: "worklist",
    up: `
      create table worklist (
        id text primary key,
        study_uid text not null,
        step_id text not null,
        status text not null,
        closed integer not null,
        moment text not null,
        patient_id text not null,
        name text not null,
        other_names integer not null,
        accession text not null,
        procedure_id text not null,
        modality text not null,
        origin text,
        created bigint not null,
        updated bigint not null,
        attributes blob not null,
        unique (study_uid, step_id)
      );
      create index worklist_moment on worklist (moment, id);
      create index worklist_open on worklist (moment, id) where closed = 0;
      create index worklist_patient on worklist (patient_id);
      create index worklist_name on worklist (other_names, name);
      create index worklist_accession on worklist (accession);
      create index worklist_procedure on worklist (procedure_id);
      create index worklist_origin on worklist (origin) where origin is not null;

      create table performed_steps (
        id integer primary key,
        uid text not null unique,
        status text not null,
        source text not null,
        created bigint not null,
        updated bigint not null,
        summary text not null,
        attributes blob not null
      );
      create index performed_steps_status on performed_steps (status, id);

      create table performed_step_links (
        performed_id integer not null references performed_steps,
        study_uid text not null,
        step_id text not null,
        primary key (study_uid, step_id, performed_id)
      );
      create index performed_step_links_performed on performed_step_links (performed_id);`,
  }],
};

const ENCODING = { transferSyntax: TransferSyntax.ExplicitVRLittleEndian };

export function pack(dataSet: DataSet): Uint8Array {
  const copy = copyOf(dataSet).set("SpecificCharacterSet", UTF_8_TERM);
  return encodeUnchecked(copy, { ...ENCODING, normalize: true });
}

export function unpack(bytes: Uint8Array): DataSet {
  const dataSet = parseDataSet(bytes, ENCODING);
  dataSet.delete("SpecificCharacterSet");
  return dataSet;
}

/** "worklist" in ASCII. */
const LOCK = 0x776f726b6c697374n;

/** A transaction that no other change to these tables runs beside, on any node. They come at a person's pace. */
export function exclusively<T>(db: Database, change: (tx: Transaction) => Promise<T>): Promise<T> {
  return db.transaction(async (tx) => {
    if (db.dialect === "postgres") await tx.query(sql`select pg_advisory_xact_lock(${LOCK}::bigint)::text`);
    return await change(tx);
  });
}

/** Whether a client's text can be bound at all: PostgreSQL refuses a NUL. */
export function isStorable(text: string): boolean {
  return !text.includes("\0") && text.isWellFormed();
}
