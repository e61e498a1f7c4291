import assert from "node:assert/strict";
import { needs } from "#testing";
import { connect, sql } from "../mod.ts";
import { coded, range } from "../testdata/backend.ts";
import { PASSWORD, POSTGRES, startPostgres } from "#testing/servers";
import { checkTls, runServerSuite } from "../testdata/suite.ts";

needs(...POSTGRES)("PostgreSQL", async (t) => {
  await using server = await startPostgres();
  await runServerSuite(t, server);

  await t.step("takes keywords, and a socket's folder as the host", async () => {
    const login = `port=${server.port} dbname = postgres user=gantry password='${
      PASSWORD.replace("'", "\\'")
    }'`;
    for (const host of ["127.0.0.1", server.folder]) {
      await using db = await connect(`host=${host} ${login} application_name='my app'`);
      assert.deepEqual(await db.query(sql`show application_name`), [{ application_name: "my app" }]);
      await assert.rejects(db.query(sql`select pg_sleep(600)`, { signal: AbortSignal.timeout(20) }), {
        name: "TimeoutError",
      });
    }
  });

  await using db = await connect(server.url, { poolSize: 1, statementCacheSize: 4 });

  await t.step("reads its own types", async () => {
    const rows = await db.query(
      sql`select array[1, 9007199254740993, null] as i, array['\\x00ff'::bytea] as b,
      '{"a": [1]}'::jsonb as j, 1.10 as n, true as t, array[date '2020-01-01'] as d, timestamptz '2020-01-01 00:00Z' as z`,
    );
    assert.deepEqual(rows, [
      {
        i: [1, 9007199254740993n, null],
        b: [new Uint8Array([0, 255])],
        j: { a: [1] },
        n: "1.10",
        t: true,
        d: ["2020-01-01"],
        z: new Date("2020-01-01"),
      },
    ]);
    await assert.rejects(db.query(sql`select ${"a\0b"}::text`), coded("INVALID_VALUE"));
  });

  await t.step("keeps no more prepared statements than its cache holds", async () => {
    for (const n of range(50)) await db.query(sql`select ${sql.raw(`${n}`)}`);
    const [{ n }] = await db.query<{ n: number }>(sql`select count(*) as n from pg_prepared_statements`);
    assert.ok(n >= 4 && n <= 5, `${n}`);
    await db.execute(sql`deallocate all`);
    await db.query(sql`select 50`);
  });

  await t.step("reports a constraint that fails at commit", async () => {
    await db.execute(sql`create table late (a integer unique deferrable initially deferred)`);
    const twice = sql`insert into late values (1), (1)`;
    await assert.rejects(db.execute(twice), coded("UNIQUE"));
    await assert.rejects(db.batch([twice]), coded("UNIQUE"));
    await assert.rejects(db.transaction((tx) => tx.execute(twice)), coded("UNIQUE"));
  });

  await t.step("does not report a write as done while its commit is still running", async () => {
    // The notice makes the server send the insert's completion ahead of the commit.
    await db.executeScript(`
      create table slow (a integer);
      create function stall() returns trigger language plpgsql as
        $$ begin raise notice 'committing'; perform pg_sleep(600); return null; end $$;
      create constraint trigger stall after insert on slow initially deferred
        for each row execute function stall()`);
    const other = await connect(server.url);
    const [outcome] = await Promise.allSettled([
      other.execute(sql`insert into slow values (1)`),
      (async () => {
        while (!(await db.query(sql`select from pg_stat_activity where wait_event = 'PgSleep'`)).length);
        await other.close({ timeout: 0 });
      })(),
    ]);
    assert.equal(outcome.reason?.code, "CONNECTION_LOST");
  });

  await t.step("follows a column whose type another process has changed", async () => {
    await using other = await connect(server.url);
    const insert = (on, a) => on.execute(sql`insert into widened values (${a})`);
    await db.execute(sql`create table widened (a smallint)`);
    await insert(db, 1);
    await other.execute(sql`alter table widened alter a type integer`);
    await insert(db, 2 ** 20);
    await other.execute(sql`alter table widened alter a type bigint`);
    await assert.rejects(db.transaction((tx) => insert(tx, 2 ** 40)), coded("INVALID_VALUE"));
    await db.transaction((tx) => insert(tx, 2 ** 40));
    await assert.rejects(insert(db, "x"), coded("INVALID_VALUE"));
    assert.equal((await db.query(sql`select * from widened`)).length, 3);
  });

  await t.step("does not take a timestamp in another style for null", async () => {
    await using german = await connect(server.url, { setup: [sql`set datestyle = german`] });
    for (const moment of [sql`now()`, sql`localtimestamp`, sql`array[now()]`]) {
      await assert.rejects(german.query(sql`select ${moment}`), coded("INVALID_VALUE", /datestyle/));
    }
  });

  await t.step("refuses COPY FROM STDIN without hanging", async () => {
    await assert.rejects(db.execute(sql`copy late from stdin`), /insertMany/);
    await assert.rejects(db.executeScript("copy late from stdin"), /insertMany/);
    await db.ping();
  });

  await t.step("replaces a connection that the server ends", async () => {
    await assert.rejects(
      db.query(sql`select pg_terminate_backend(pg_backend_pid())`),
      coded("CONNECTION_LOST", /administrator/),
    );
    await db.ping();
  });
});

needs(...POSTGRES, "openssl")("PostgreSQL verifies as much as sslmode asks", async () => {
  await using server = await startPostgres({ tls: true });
  await checkTls(server, async (url) => {
    await using db = await connect(url);
    return (await db.query<{ ssl: boolean }>(sql`select ssl from pg_stat_ssl where pid = pg_backend_pid()`))[
      0
    ].ssl;
  });
});
