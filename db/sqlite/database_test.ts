import assert from "node:assert/strict";
import { join } from "node:path";
import * as fc from "fast-check";
import { needs, tempDir } from "#testing";
import { connect, migrate, openSqlite, type SqliteDatabase, wrapSqlite } from "../mod.ts";
import { add, coded, ids, ITEMS, range } from "../testdata/backend.ts";
import { openDouble } from "../testdata/db_sqlite_double.ts";
import { runToEnd } from "#testing/servers";

type Open = (path?: string, options?: { statementCacheSize?: number }) => SqliteDatabase;

const DRIVERS: Record<string, Open> = {
  ffi: (path = ":memory:", options) => openSqlite(path, { driver: "ffi", ...options }),
  node: (path = ":memory:", options) => openSqlite(path, { driver: "node", ...options }),
  adapter: (path = ":memory:", options) => wrapSqlite(openDouble(path), options),
};

function onEach(name: string, test: (open: Open) => void | Promise<void>) {
  for (const [driver, open] of Object.entries(DRIVERS)) Deno.test(`${driver}: ${name}`, () => test(open));
}

const FIVE = "create table t (n integer unique); insert into t values (1), (2), (3), (4), (5)";

onEach("every value comes back exactly, from a select and from RETURNING", (open) => {
  using db = open();
  db.exec("create table t (v)");
  const text = fc.string({
    unit: fc.oneof(
      fc.constantFrom("\0", "\ufdd0", "\ufeff", '"', "\\", "a"),
      fc.string({ unit: "binary", maxLength: 1 }),
    ),
    maxLength: 50,
    size: "max",
  });
  const value = fc.oneof(
    text,
    fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
    fc.maxSafeInteger(),
    fc.double({ noNaN: true }),
    fc.uint8Array(),
  );
  const examples = [
    null,
    "",
    "\ufdd0",
    "é\0".repeat(9000),
    new Uint8Array(),
    new Uint8Array(1e5).fill(7),
    2 ** 31,
    2n ** 53n,
    2n ** 53n - 1n,
    -Infinity,
  ];
  fc.assert(
    fc.property(value, (v) => {
      const expected = (typeof v === "bigint" || v === 0) && Number.isSafeInteger(Number(v))
        ? Number(v) + 0
        : v;
      db.exec("delete from t");
      const returned = db.prepare("insert into t values (?) returning *, coalesce(v, null) w, ? as x").values(
        v,
        v,
      );
      assert.deepEqual(returned, [[expected, expected, expected]]);
      const select = db.prepare("select v from t");
      assert.deepEqual([select.get(), ...select.all(), ...select.iterate()], Array(3).fill({ v: expected }));
    }),
    { seed: 1, numRuns: 400, examples: examples.map((example) => [example]) },
  );
});

onEach("whole numbers, booleans and dates bind as SQLite expects", (open) => {
  using db = open();
  const typed = db.prepare("select typeof(?1), ?1");
  const shared = new Uint8Array(new SharedArrayBuffer(2)).fill(1);
  assert.deepEqual([7, 2 ** 40, 0.5, true, new Date(0), shared].map((value) => typed.values(value)[0]), [
    ["integer", 7],
    ["integer", 2 ** 40],
    ["real", 0.5],
    ["integer", 1],
    ["text", "1970-01-01T00:00:00.000Z"],
    ["blob", new Uint8Array([1, 1])],
  ]);
  for (const bad of [undefined, NaN, 2n ** 63n, {}, [], new Date(NaN), Symbol()]) {
    assert.throws(() => typed.get(bad as never), coded("INVALID_VALUE"));
  }
});

onEach("parameters bind by position or by name, and none may be missing", (open) => {
  using db = open();
  const named = db.prepare("select :a + @b, $c || ':d ?' /* :e */, :a as [?] -- ?");
  assert.deepEqual(named.values({ a: 1, b: 2, $c: "é" }), [[3, "é:d ?", 1]]);
  assert.deepEqual(named.values(1, 2, "é"), [[3, "é:d ?", 1]]);
  assert.deepEqual(named.columns.at(-1), "?");
  assert.throws(() => named.get({ a: 1, c: 2 }), coded("MISUSE", /@b/));
  assert.throws(() => named.get(1, 2), coded("MISUSE", /takes 3 values, and got 2/));
  assert.deepEqual(db.prepare("select ?2, ?, 'é漢😀' as 名").values(1, 2, 3), [[2, 3, "é漢😀"]]);
});

onEach("run() reports its own changes", (open) => {
  using db = open();
  db.exec("create table t (id integer primary key)");
  assert.deepEqual(db.prepare("insert into t values (?)").run(2n ** 60n), {
    changes: 1,
    lastInsertRowid: 2n ** 60n,
  });
  assert.deepEqual(
    db.prepare("with v(n) as (values (1), (2)) insert into t select n from v returning id").run(),
    { changes: 2, lastInsertRowid: 2 },
  );
  assert.equal(db.prepare("with v as (select 1) select * from v").run().changes, 0);
  assert.equal(db.prepare("create table u (a)").run().changes, 0);
});

onEach("prepare() takes exactly one statement, and exec() any number", (open) => {
  using db = open();
  const trigger = `create trigger "a;" after insert on t begin
    select case when new.n = 9 then raise(abort, 'no; nine') end; delete from t where n = 1; end;`;
  db.exec(`\ufeff;; ${FIVE};\r\n-- the end`);
  db.prepare(trigger).run();
  db.exec(`drop trigger "a;"; ${trigger} insert into t values (6)`);
  assert.deepEqual(db.prepare("; select min(n) from t; -- done").values(), [[2]]);
  // @db/sqlite reports no code, and a trigger's message is its own.
  assert.throws(
    () => db.exec("insert into t values (9)"),
    coded(db.driver === "adapter" ? "UNKNOWN" : "CHECK", /no; nine/),
  );
  for (const text of ["", " -- x", "select 1; select 2", "select 1\0; drop table t", "select 'open"]) {
    assert.throws(() => db.prepare(text), coded("SYNTAX"));
  }
});

onEach("a failure is never taken for the end of the rows", (open) => {
  using db = open();
  db.exec(`${FIVE}; create table child (n references t (n) deferrable initially deferred)`);
  const overflow = db.prepare("select abs(-9223372036854775807 - (n = ?)) from t");
  assert.throws(() => overflow.get(1), coded("INVALID_VALUE"));
  assert.throws(() => overflow.all(3), coded("INVALID_VALUE"));
  assert.throws(() => [...overflow.iterate(3)], coded("INVALID_VALUE"));
  assert.throws(() => db.prepare("insert into t values (1) returning n").get(), coded("UNIQUE"));
  assert.throws(() => db.prepare("insert into child values (8) returning n").get(), coded("FOREIGN_KEY"));
  assert.equal(overflow.all(0).length, 5);
});

onEach("rows keep their order, their names, and one evaluation of each expression", (open) => {
  using db = open();
  db.exec(FIVE);
  const name = `"};throw 1;({"`;
  const rows = db.prepare(`select n, n + 1, 0 as __proto__, 1 as [${name}] from t order by -n`).all();
  assert.deepEqual(rows.map((row) => row.n), [5, 4, 3, 2, 1]);
  assert.deepEqual(Object.entries(rows[0]), [["n", 5], ["n + 1", 6], ["__proto__", 0], [name, 1]]);
  const mixed = db.prepare("select iif(random() & 1, 'a' || char(0), 1) from t, t u, t v").values();
  assert.deepEqual(new Set(mixed.flat()), new Set(["a\0", 1]));
  assert.deepEqual(db.prepare("select 1 as a, 2 as a, json_array(1)").values(), [[1, 2, "[1]"]]);
});

onEach("a statement follows changes of schema, and their rollback", (open) => {
  using db = open();
  db.exec("create temp table t (a); insert into t values (1)");
  const all = db.prepare("select * from t");
  assert.deepEqual(all.get(), { a: 1 });
  db.exec("begin; alter table t add b default 2");
  assert.deepEqual(all.get(), { a: 1, b: 2 });
  db.exec("rollback; alter table t rename a to c");
  assert.deepEqual(all.all(), [{ c: 1 }]);
  for (const value of [0, 1, 0]) {
    db.prepare(`pragma foreign_keys = ${value}`).run();
    assert.deepEqual(db.prepare("pragma foreign_keys").values(), [[value]]);
  }
});

onEach("iterations nest, and outlive a small cache", (open) => {
  using db = open(undefined, { statementCacheSize: 2 });
  db.exec(FIVE);
  const upTo = db.prepare<{ n: number }>("select n from t where n <= ? order by n");
  assert.equal(db.prepare("select n from t where n <= ? order by n"), upTo);
  const seen = [];
  for (const { n } of upTo.iterate(3)) {
    for (const i of range(5)) db.prepare(`select ${i}`).get();
    seen.push([...upTo.iterate(n)].length, upTo.all(n).length);
  }
  assert.deepEqual(seen, [1, 1, 2, 2, 3, 3]);
  for (const _ of upTo.iterate(5)) break;
  db.exec("drop table t");
});

onEach("use after close is an error", async (open) => {
  const db = open();
  db.exec(FIVE);
  const select = db.prepare("select n from t where n > ?");
  const [started, unstarted] = [select.iterate(0), select.iterate(0)];
  started.next();
  select.get(0);
  const treacherous = Object.assign(new Date(), { toISOString: () => (db.close(), "") });
  assert.throws(() => select.get(treacherous), coded("CLOSED"));
  db.close();
  const uses = [
    () => select.run(0),
    () => select.all(0),
    () => select.iterate(0),
    () => select.columns,
    () => started.next(),
    () => unstarted.next(),
  ];
  for (
    const use of [
      ...uses,
      () => db.exec("select 1"),
      () => db.prepare("select 1"),
      () => db.transaction(() => {}),
    ]
  ) {
    assert.throws(use, coded("CLOSED"));
  }
  await assert.rejects(db.backup("never.db"), coded("CLOSED"));
});

onEach("transaction() nests, and refuses an async function", (open) => {
  using db = open();
  db.exec("create table t (n unique)");
  const insert = db.prepare("insert into t values (?)");
  const result = db.transaction(() => {
    insert.run(1);
    assert.throws(() => db.transaction(() => [insert.run(2), insert.run(1)]), coded("UNIQUE"));
    return db.transaction(() => insert.run(3).changes);
  });
  assert.throws(() => db.transaction(async () => await insert.run(4)), coded("MISUSE"));
  assert.throws(() => db.transaction(() => Promise.resolve(insert.run(5))), coded("MISUSE"));
  assert.deepEqual([result, db.inTransaction, db.prepare("select n from t").values().flat()], [1, false, [
    1,
    3,
  ]]);
});

onEach("no write runs outside a transaction that SQLite has rolled back", (open) => {
  using db = open();
  db.exec(FIVE);
  const insert = db.prepare("insert or rollback into t values (?)");
  for (const write of [() => insert.run(7), () => db.exec("insert into t values (7)")]) {
    const work = () => {
      insert.run(6);
      assert.throws(() => insert.run(1), coded("UNIQUE"));
      write();
    };
    assert.throws(() => db.transaction(work), coded("TRANSACTION_ABORTED"));
    assert.deepEqual(db.prepare("select max(n) from t").values(), [[5]]);
  }
});

onEach("a common table may be named like a verb", (open) => {
  using db = open();
  assert.deepEqual(db.prepare("with replace (a) as (select 1) select * from replace").all(), [{ a: 1 }]);
});

onEach("backup() does not replace its own source, whatever the journal mode", async (open) => {
  using dir = tempDir();
  using db = open(join(dir.path, "a.db"));
  db.exec(`pragma journal_mode = delete; ${FIVE}`);
  await assert.rejects(db.backup(`${dir.path}/./a.db`), coded("MISUSE", /itself/));
  db.exec("insert into t values (6)");
});

for (const driver of ["ffi", "node"] as const) {
  Deno.test(`${driver}: backup() makes a whole copy while writes go on`, async () => {
    using dir = tempDir();
    const [source, copy] = ["source.db", "copy.db"].map((name) => join(dir.path, name));
    using db = openSqlite(source, { driver, synchronous: "off" });
    using writer = openSqlite(source, { driver, synchronous: "off" });
    db.exec("create table t (b); insert into t values (zeroblob(5000000))");
    Deno.writeTextFileSync(copy, "an older file");
    const writing = setInterval(() => writer.exec("insert into t values (1), (2)"));
    await db.backup(copy).finally(() => clearInterval(writing));
    using unrelated = openSqlite(":memory:", { driver });
    await assert.rejects(unrelated.backup(source), coded("BUSY"));
    await assert.rejects(db.backup(join(dir.path, "absent", "x.db")), coded("CANNOT_CONNECT"));
    assert.deepEqual(
      [...Deno.readDirSync(dir.path)].map(({ name }) => name).filter((name) => !name.startsWith("source")),
      ["copy.db"],
    );
    using restored = openSqlite(copy, { driver });
    assert.deepEqual(restored.prepare("select count(*) % 2, max(length(b)) from t").values(), [[1, 5e6]]);
    assert.deepEqual(restored.prepare("pragma integrity_check").values(), [["ok"]]);
    const unfinished = db.backup(join(dir.path, "late.db"));
    db.close();
    await unfinished.catch(coded("CLOSED"));
  });

  Deno.test(`${driver}: options limit what opening may do`, () => {
    using dir = tempDir();
    const path = join(dir.path, "a.db");
    assert.throws(() => openSqlite(path, { driver, create: false }), coded("CANNOT_CONNECT", /a\.db/));
    assert.throws(() => openSqlite(path, { driver, busyTimeout: NaN }), coded("MISUSE"));
    assert.throws(() => openSqlite(`${path}\0x`, { driver }), coded("MISUSE"));
    assert.throws(() => openSqlite(`file:${path}`, { driver }), coded("CANNOT_CONNECT"));
    assert.deepEqual([...Deno.readDirSync(dir.path)], []);
    using db = openSqlite(path, { driver, wal: false });
    db.exec(FIVE);
    assert.deepEqual([db.driver, db.prepare("pragma journal_mode").values()], [driver, [["delete"]]]);
    using reader = openSqlite(path, { driver, readOnly: true, busyTimeout: 1 });
    assert.throws(() => reader.exec("delete from t"), coded("READ_ONLY"));
    const select = reader.prepare("select n from t");
    db.exec("begin exclusive");
    for (const read of [() => select.get(), () => select.all(), () => [...select.iterate()]]) {
      assert.throws(read, coded("BUSY"));
    }
  });

  needs("sqlite3")(`${driver}: the sqlite3 shell reads what was written`, async () => {
    using dir = tempDir();
    const path = join(dir.path, "a.db");
    using db = openSqlite(path, { driver });
    db.exec("create table t (a, b, c)");
    db.prepare("insert into t values (?, ?, ?)").run(2n ** 63n - 1n, "é\0!", new Uint8Array());
    assert.equal(
      await runToEnd(["sqlite3", path, "select a, hex(b), quote(c) from t"]),
      "9223372036854775807|C3A90021|X''\n",
    );
  });
}

Deno.test("a wrapped database serves the async interface, and is closed with it", async () => {
  const inner = openDouble(":memory:");
  {
    await using db = await connect(wrapSqlite(inner));
    await migrate(db, [{ version: 1, name: "items", up: [ITEMS, add(1)] }]);
    await assert.rejects(db.batch([add(2), add(1)]), coded("UNIQUE"));
    assert.deepEqual(await ids(db), [1]);
  }
  assert.equal(inner.open, false);
});

Deno.test("a wrapped database that its owner has closed is not touched", () => {
  const inner = openDouble(":memory:");
  using db = wrapSqlite(inner);
  const select = db.prepare("select 1");
  inner.close();
  assert.throws(() => select.get(), coded("CLOSED"));
});
