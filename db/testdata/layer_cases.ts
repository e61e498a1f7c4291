import assert from "node:assert/strict";
import { type Generated, Kysely, sql as kyselySql } from "npm:kysely@^0.29.10";
import { column, entity, is, repository } from "../entities/mod.ts";
import { kyselyDialect } from "../kysely.ts";
import { type Database, migrate, sql } from "../mod.ts";
import { add, type Cases, coded, ENDLESS, ids, ITEMS } from "./backend.ts";

const ODD = "it's \\ ? $1 é";

const team = entity("teams", { code: column.text().primaryKey() });
const member = entity("members", {
  id: column.id(),
  team: column.text().references(team, { onDelete: "cascade" }),
  name: column.text({ maxLength: 8 }).named("full name"),
  email: column.text().nullable().unique(),
  mentor: column.integer().nullable().references("self", { onDelete: "set null" }),
  motto: column.text().default(ODD),
  credit: column.bigint().default(0n),
  score: column.real().nullable(),
  active: column.boolean().default(true),
  joined: column.timestamp().default(() => new Date(86_400_123)),
  photo: column.blob().nullable(),
  extra: column.json().nullable(),
}, { indexes: [{ columns: ["team", "name"] }] });

async function withMembers(db: Database) {
  await migrate(db, [{
    version: 1,
    name: "teams",
    up: [team, member].flatMap((e) => e.createStatements(db.dialect)),
  }]);
  await repository(db, team).insertMany([{ code: "a" }, { code: "b" }]);
  return repository(db, member);
}

type Schema = { items: { id: number; n: number }; counted: { id: Generated<number>; n: number } };

export const layerCases: Cases = {
  async "an entity's rows have the same types on every backend"({ db }) {
    const members = await withMembers(db);
    const blank = { email: null, mentor: null, score: null, photo: null, extra: null };
    const defaults = { motto: ODD, credit: 0n, active: true, joined: new Date(86_400_123) };
    assert.deepEqual(await members.insert({ team: "a", name: "Ada" }), {
      id: 1,
      team: "a",
      name: "Ada",
      ...blank,
      ...defaults,
    });
    const full = {
      ...{
        id: 7,
        team: "b",
        name: "😀".repeat(8),
        email: "e",
        mentor: 1,
        motto: "",
        credit: 2n ** 63n - 1n,
        score: 0.1,
      },
      ...{ active: false, joined: new Date("2040-06-01T01:02:03.004Z"), photo: new Uint8Array([0, 255]) },
    };
    for (const extra of [{ list: [1, "two", null] }, "5", 5, false]) {
      assert.deepEqual(await members.insert({ ...full, extra }), { ...full, extra });
      assert.deepEqual(await members.findOne({ where: full }), { ...full, extra });
      assert.deepEqual(await members.delete({ id: 7 }), { changes: 1 });
    }
    await db.execute(
      sql`insert into members (team, ${
        sql.id("full name")
      }, joined) values ('a', 'raw', '2020-01-02 03:04:05')`,
    );
    const raw = await members.findOne({ where: { name: "raw" }, select: ["motto", "credit", "active"] });
    assert.deepEqual(raw, { motto: ODD, credit: 0n, active: true });
  },

  async "an entity's constraints hold"({ db }) {
    const members = await withMembers(db);
    await members.insert({ team: "a", name: "Ada", email: "e" });
    await members.insert({ team: "b", name: "Bo", email: "E", mentor: 1 });
    await assert.rejects(members.insert({ team: "a", name: "Cy", email: "e" }), coded("UNIQUE"));
    await assert.rejects(members.insert({ team: "z", name: "Cy" }), coded("FOREIGN_KEY"));
    await assert.rejects(members.insert({ team: "a" } as never), coded("NOT_NULL", /members.name/));
    await assert.rejects(members.insert({ team: "a", name: "123456789" }), coded("INVALID_VALUE", /8 char/));
    await assert.rejects(
      members.insert({ team: "a", name: "Cy", nmae: 1 } as never),
      coded("NO_SUCH_COLUMN"),
    );
    await repository(db, team).delete({ code: "a" });
    assert.deepEqual(await members.find({ select: ["name", "mentor"] }), [{ name: "Bo", mentor: null }]);
  },

  async "a repository filters, sorts, pages and projects"({ db }) {
    const members = await withMembers(db);
    await members.insertMany(
      [["a%", 1], ["ab", 2], ["Ab!", 3], ["b_a", null]].map(([name, score]) => ({ team: "a", name, score })),
    );
    const names = async (options: Parameters<typeof members.find>[0]) =>
      (await members.find({ orderBy: { id: "asc" }, ...options, select: ["name"] })).map((row) => row.name)
        .join(" ");
    for (
      const [where, expected] of [
        [{ score: null }, "b_a"],
        [{ score: is.not(2) }, "a% Ab! b_a"],
        [{ score: is.not(null), id: is.gt(1) }, "ab Ab!"],
        [{ score: is.lt(2) }, "a%"],
        [{ score: is.lte(2), id: is.gte(2) }, "ab"],
        [{ score: is.between(2, 3) }, "ab Ab!"],
        [{ score: is.in([1, null]) }, "a% b_a"],
        [{ score: is.in([]) }, ""],
        [{ name: is.startsWith("a") }, "a% ab"],
        [{ name: is.startsWith("a%") }, "a%"],
        [{ name: is.contains("_") }, "b_a"],
        [{ name: is.contains("b!") }, "Ab!"],
        [sql`score = 1 or score = 3`, "a% Ab!"],
      ] as const
    ) assert.equal(await names({ where }), expected);
    assert.equal(await names({ orderBy: { score: "asc" }, limit: 2 }), "b_a a%");
    assert.equal(await names({ orderBy: { score: "desc" }, offset: 2 }), "a% b_a");
    assert.deepEqual(await members.update({ score: is.gt(1) }, { active: false, name: undefined }), {
      changes: 2,
    });
    assert.equal(await members.count({ active: true }), 2);
    assert.deepEqual(await Array.fromAsync(members.stream({ where: { id: 2 }, select: ["active"] })), [{
      active: false,
    }]);
  },

  async "a key may have several columns"({ db }) {
    const seat = entity("seats", { row: column.text().primaryKey(), place: column.integer().primaryKey() });
    const counter = entity("counters", { id: column.id() });
    await migrate(db, [{
      version: 1,
      name: "x",
      up: [seat, counter].flatMap((e) => e.createStatements(db.dialect)),
    }]);
    const seats = repository(db, seat);
    for (const place of [0, 1]) {
      assert.deepEqual(await seats.insert({ row: "a", place }), { row: "a", place });
    }
    await assert.rejects(seats.insert({ row: "a", place: 1 }), coded("UNIQUE"));
    assert.deepEqual(await repository(db, counter).insert({}), { id: 1 });
    assert.deepEqual(await repository(db, counter).insertMany([{}, { id: 7 }, {}]), { changes: 3 });
    await assert.rejects(repository(db, counter).insert({ id: 0 }), coded("INVALID_VALUE", /zero/));
    await assert.rejects(repository(db, counter).insertMany([{ id: 0 }]), coded("INVALID_VALUE", /zero/));
    assert.equal(await repository(db, counter).count({ id: is.gt(0) }), 4);
  },

  async "a careless where changes nothing"({ db }) {
    const members = await withMembers(db);
    await members.insert({ team: "a", name: "Ada" });
    await assert.rejects(members.delete({}), coded("MISUSE"));
    await assert.rejects(members.delete(1 as never), coded("MISUSE"));
    await assert.rejects(members.delete({ id: undefined }), coded("INVALID_VALUE"));
    await assert.rejects(members.delete({ name: 0 as never }), coded("INVALID_VALUE"));
    await assert.rejects(
      members.delete({ id: JSON.parse(JSON.stringify(is.gt(0))) }),
      coded("INVALID_VALUE"),
    );
    await assert.rejects(members.find({ orderBy: { id: "asc; --" as never } }), coded("INVALID_VALUE"));
    assert.deepEqual(await members.delete(sql`true`), { changes: 1 });
  },

  async "a scope confines every read and write"({ db }) {
    const members = await withMembers(db);
    const [a, b] = ["a", "b"].map((team) => repository(db, member, { scope: { team } }));
    await a.insert({ name: "Ada" });
    await b.insertMany([{ name: "Bo" }]);
    assert.deepEqual(await a.find({ where: sql`1 = 0 or 1 = 1`, select: ["name"] }), [{ name: "Ada" }]);
    assert.equal(await a.count({ team: "b" }), 0);
    assert.deepEqual(await a.update({ name: "Bo" }, { score: 1 }), { changes: 0 });
    await assert.rejects(a.update({ name: "Ada" }, { team: "b" } as never), coded("ACCESS_DENIED"));
    await assert.rejects(a.insert({ name: "Cy", team: "b" } as never), coded("ACCESS_DENIED"));
    await a.delete(sql`true`);
    assert.deepEqual(await members.find({ select: ["team"] }), [{ team: "b" }]);
    assert.throws(
      () => repository(db, member, { scope: { team: undefined as never } }),
      coded("INVALID_VALUE"),
    );
  },

  async "Kysely queries, streams and introspects"({ db }) {
    const counted = entity("counted", { id: column.id(), n: column.integer() });
    for (const statement of counted.createStatements(db.dialect)) await db.execute(statement);
    const kysely = new Kysely<Schema>({ dialect: kyselyDialect(db) });
    await kysely.insertInto("counted").values({ n: 5 }).execute();
    const inserted = await kysely.insertInto("counted").values({ n: 6 }).executeTakeFirstOrThrow();
    assert.equal(inserted.insertId, db.dialect === "postgres" ? undefined : 2n);
    assert.equal(
      (await kysely.updateTable("counted").set({ n: 7 }).where("id", "=", 2).executeTakeFirst())
        .numUpdatedRows,
      1n,
    );
    const select = kysely.selectFrom("counted").select("n").orderBy("id").limit(5);
    assert.deepEqual(await select.execute(), [{ n: 5 }, { n: 7 }]);
    assert.deepEqual(await Array.fromAsync(select.stream(1)), [{ n: 5 }, { n: 7 }]);
    await assert.rejects(kysely.insertInto("counted").values({ id: 1, n: 0 }).execute(), coded("UNIQUE"));
    const tables = await kysely.introspection.getTables();
    assert.deepEqual(tables.find((table) => table.name === "counted")?.columns.map((c) => c.name), [
      "id",
      "n",
    ]);
    await kysely.destroy();
    await db.ping();
  },

  async "the reader of a Kysely stream may write, and a connection stays one"({ db }) {
    await db.execute(ITEMS);
    await db.batch([add(1), add(2), add(3)]);
    const kysely = new Kysely<Schema>({ dialect: kyselyDialect(db) });
    for await (const { id } of kysely.selectFrom("items").select("id").where("id", ">", 1).stream(1)) {
      await kysely.deleteFrom("items").where("id", "=", id).execute();
    }
    assert.deepEqual(await ids(db), [1]);
    await kysely.connection().execute(async (one) => {
      await kyselySql`create temporary table counted (n integer)`.execute(one);
      const insert = (n: number) => one.insertInto("counted").values({ n }).execute();
      await Promise.all([insert(1), insert(2)]);
      assert.equal((await Array.fromAsync(one.selectFrom("counted").select("n").stream(1))).length, 2);
    });
    assert.equal(db.stats.idle, db.stats.open);
  },

  async "a Kysely query that is cancelled while it waits never runs"({ open }) {
    await using db = await open({ poolSize: 1 });
    await db.execute(ITEMS);
    const kysely = new Kysely<Schema>({ dialect: kyselyDialect(db) });
    {
      await using _held = await db.reserve();
      await assert.rejects(
        kysely.insertInto("items").values({ id: 1, n: 0 }).execute({ signal: AbortSignal.timeout(10) }),
        { name: "TimeoutError" },
      );
    }
    assert.deepEqual(await ids(db), []);
  },

  async "Kysely's transactions and ours nest"({ db, backend }) {
    await db.execute(ITEMS);
    const kysely = new Kysely<Schema>({ dialect: kyselyDialect(db) });
    const insert = (on: Kysely<Schema>, id: number) => on.insertInto("items").values({ id, n: 0 }).execute();
    await assert.rejects(
      kysely.transaction().execute(async (trx) => [await insert(trx, 1), await insert(trx, 1)]),
      coded("UNIQUE"),
    );
    const trx = await kysely.startTransaction().setIsolationLevel("serializable").execute();
    await insert(trx, 2);
    const saved = await trx.savepoint("a b").execute();
    await insert(saved, 3);
    await saved.rollbackToSavepoint("a b").execute();
    await trx.commit().execute();
    {
      await using tx = await db.begin();
      await new Kysely<Schema>({ dialect: kyselyDialect(tx) }).transaction().execute((trx) => insert(trx, 4));
      assert.deepEqual(await ids(tx), [2, 4]);
    }
    if (backend.interrupts) {
      const endless = kyselySql.raw(ENDLESS[db.dialect].compile(db.dialect).text);
      const options = {
        signal: AbortSignal.timeout(50),
        inflightQueryAbortStrategy: "cancel query",
      } as const;
      await assert.rejects(endless.execute(kysely, options), { name: "TimeoutError" });
    }
    assert.deepEqual(await ids(db), [2]);
  },
};
