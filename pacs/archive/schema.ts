import type { Schema } from "./index_database.ts";

const STEPS: Schema["steps"] = [{
  name: "index",
  up: `
    create table segments (prefix text primary key, sealed integer not null);
    create index segments_open on segments (prefix) where sealed = 0;

    create table studies (
      id integer primary key,
      uid text not null,
      patient_id text not null,
      issuer text not null,
      patient text not null,
      name text not null,
      other_names integer not null,
      moment text not null,
      accession text not null,
      attributes text not null,
      unique (uid, patient_id, issuer)
    );
    create index studies_patient on studies (patient_id, patient);
    create index studies_name on studies (name);
    create index studies_other_names on studies (other_names) where other_names = 1;
    create index studies_moment on studies (moment);
    create index studies_accession on studies (accession) where accession <> '';

    create table series (
      id integer primary key,
      study_id integer not null references studies,
      uid text not null,
      modality text not null,
      instance_count integer not null,
      byte_count bigint not null,
      attributes text not null,
      unique (uid, study_id)
    );
    create index series_study on series (study_id);

    create table instances (
      id integer primary key,
      series_id integer not null references series,
      uid text not null unique,
      sop_class text not null,
      transfer_syntax text not null,
      blob text not null unique,
      start bigint not null,
      length bigint not null,
      crc32 bigint not null,
      received bigint not null,
      source text not null,
      attributes text not null
    );
    create index instances_series on instances (series_id);

    create table headers (
      instance_id integer primary key references instances on delete cascade,
      bytes blob not null
    );

    create table changes (
      id integer primary key,
      kind text not null,
      time bigint not null,
      study_uid text not null,
      series_uid text not null,
      instance_uid text
    );

    create table trash (blob text primary key);

    create table conflicts (
      blob text primary key,
      uid text not null,
      received bigint not null,
      source text not null
    );`,
}];

export const INDEX_SCHEMA: Schema = { table: "gantry_migrations", steps: STEPS };
