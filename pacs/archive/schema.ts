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
}, {
  name: "nodes",
  up: `
    alter table segments add column owner text;
    alter table segments add column lease bigint not null default 0;
    alter table segments add column rebuilding integer not null default 0;
    alter table trash add column destination text;
    create index conflicts_uid on conflicts (uid);

    create table archive (one integer primary key check (one = 1), uuid text not null, bound integer not null);

    create table totals (
      studies bigint not null,
      series bigint not null,
      instances bigint not null,
      bytes bigint not null
    );
    insert into totals
      select (select count(*) from studies), count(*), coalesce(sum(instance_count), 0), coalesce(sum(byte_count), 0)
      from series;`,
  sqlite: `
    create trigger studies_in after insert on studies begin update totals set studies = studies + 1; end;
    create trigger studies_out after delete on studies begin update totals set studies = studies - 1; end;
    create trigger series_in after insert on series begin update totals set series = series + 1; end;
    create trigger series_out after delete on series begin update totals set series = series - 1; end;
    create trigger instances_in after insert on instances
      begin update totals set instances = instances + 1, bytes = bytes + new.length; end;
    create trigger instances_out after delete on instances
      begin update totals set instances = instances - 1, bytes = bytes - old.length; end;`,
  // Its triggers run once a statement: a row that is updated again and again in one transaction gets ever slower.
  // And an entry of SQLite's indexes ends in the row's id, on which the order of pages relies.
  postgres: `
    create function keep_totals() returns trigger language plpgsql as $$
    declare
      sign integer := case tg_op when 'INSERT' then 1 else -1 end;
      n bigint;
    begin
      select sign * count(*) into n from changed;
      if n = 0 then return null;
      elsif tg_table_name = 'studies' then update totals set studies = studies + n;
      elsif tg_table_name = 'series' then update totals set series = series + n;
      else update totals set instances = instances + n, bytes = bytes + sign * (select sum(length) from changed);
      end if;
      return null;
    end $$;
    create trigger studies_in after insert on studies referencing new table as changed execute function keep_totals();
    create trigger studies_out after delete on studies referencing old table as changed execute function keep_totals();
    create trigger series_in after insert on series referencing new table as changed execute function keep_totals();
    create trigger series_out after delete on series referencing old table as changed execute function keep_totals();
    create trigger instances_in after insert on instances referencing new table as changed execute function keep_totals();
    create trigger instances_out after delete on instances referencing old table as changed execute function keep_totals();

    create function check_claim(text, text) returns void language plpgsql as $$
    begin
      if not exists (select 1 from segments where prefix = $1 and owner = $2) then
        raise 'another node has taken over the folder %, as this one was silent', $1 using errcode = 'GA001';
      end if;
    end $$;

    drop index studies_moment, series_study, instances_series;
    create index studies_moment on studies (moment, id);
    create index series_study on series (study_id, id);
    create index instances_series on instances (series_id, id);`,
}];

export const INDEX_SCHEMA: Schema = { table: "gantry_migrations", steps: STEPS };
