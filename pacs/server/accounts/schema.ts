import type { Schema } from "../../archive/index_database.ts";

/** Times are milliseconds since 1970. A `digest` is the SHA-256 of a random secret, which is never stored. */
export const ACCOUNTS_SCHEMA: Schema = {
  table: "account_migrations",
  steps: [{
    name: "users, tokens and sessions",
    up: `
      create table account_users (
        name text primary key,
        role text not null,
        password_hash text not null,
        created bigint not null
      );
      create table account_tokens (
        name text primary key,
        role text not null,
        digest text not null unique,
        created bigint not null,
        expires bigint
      );
      create table account_sessions (
        digest text primary key,
        user_name text not null,
        password_stamp text not null,
        created bigint not null,
        used bigint not null
      );
      create index account_sessions_by_user on account_sessions (user_name, used);`,
  }],
};
