import assert from "node:assert/strict";
import { needs } from "#testing";
import { connect, sql } from "../mod.ts";
import { add, coded, ids, ITEMS, range } from "../testdata/backend.ts";
import { MARIADB, startMariadb } from "#testing/servers";
import { checkTls, runServerSuite } from "../testdata/suite.ts";

needs(...MARIADB)("MariaDB", async (t) => {
  await using server = await startMariadb();
  await runServerSuite(t, server);
  await using db = await connect(`${server.url.replace("mysql", "mariadb")}?host=${server.folder}/socket`, {
    poolSize: 1,
  });

  await t.step("reports the id that an insert made", async () => {
    await db.execute(
      sql`create table counted (id bigint auto_increment primary key) auto_increment = 9007199254740991`,
    );
    assert.deepEqual(await db.execute(sql`insert into counted values ()`), {
      changes: 1,
      insertId: 9007199254740991,
    });
    assert.deepEqual(await db.execute(sql`insert into counted values ()`), {
      changes: 1,
      insertId: 9007199254740992n,
    });
    assert.deepEqual(await db.batch([sql`insert into counted values (1) returning id`]), [{
      rows: [{ id: 1 }],
      changes: 1,
    }]);
  });

  await t.step("notices that a change of schema has committed the transaction", async () => {
    await assert.rejects(
      db.transaction(async (tx) => [await tx.execute(ITEMS), await tx.execute(add(1))]),
      coded("TRANSACTION_ABORTED"),
    );
  });

  await t.step("notices a statement that commits and returns rows", async () => {
    await using tx = await db.begin();
    await tx.query(sql`analyze table items`);
    await assert.rejects(tx.execute(add(1)), coded("TRANSACTION_ABORTED"));
  });

  await t.step("runs nothing after a deadlock that an unfinished stream has met", async () => {
    await db.execute(sql`create table wide (id integer primary key, filler text)`);
    // Enough that the first rows leave the server's buffer before the last is locked.
    await db.execute(sql`insert into wide select seq, repeat('x', 1000) from seq_1_to_50`);
    await using other = await connect(server.url);
    await using rival = await other.begin();
    // The server rolls back the transaction that has done less.
    await rival.insertMany("counted", range(100).map((n) => ({ id: 1 + n })));
    await rival.execute(sql`delete from wide where id = 50`);
    await using tx = await db.begin();
    await tx.stream(sql`select * from wide order by id for update`, { batchSize: 1 }).next();
    await rival.execute(sql`delete from wide where id = 1`);
    await assert.rejects(tx.execute(add(1)), coded("SERIALIZATION"));
    await assert.rejects(tx.commit(), coded("TRANSACTION_ABORTED"));
    assert.deepEqual(await ids(db), []);
  });

  await t.step("keeps no more prepared statements than its cache holds", async () => {
    const held = async () =>
      Number((await db.query(sql`show global status like 'prepared_stmt_count'`))[0].Value);
    for (const statementCacheSize of [0, 4]) {
      const before = await held();
      await using small = await connect(server.url, { statementCacheSize });
      for (const n of range(50)) await small.query(sql`select ${sql.raw(`${n}`)}`);
      assert.ok(await held() - before <= statementCacheSize + 1);
    }
  });

  await t.step("sends no local file to the server", async () => {
    await assert.rejects(
      db.execute(sql.raw(`load data local infile '${server.folder}/pid' into table items`)),
      /not allowed/,
    );
  });

  await t.step("replaces a connection that the server ends", async () => {
    await assert.rejects(db.execute(sql`kill connection_id()`), coded("CONNECTION_LOST"));
    await db.ping();
  });
});

needs(...MARIADB, "openssl")("MariaDB verifies as much as sslmode asks", async () => {
  await using server = await startMariadb({ tls: true });
  await checkTls(server, async (url) => {
    await using db = await connect(url);
    return (await db.query(sql`show status like 'Ssl_cipher'`))[0].Value !== "";
  });
});
