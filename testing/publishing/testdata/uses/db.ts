import assert from "node:assert/strict";
import { connect, openSqlite, sql } from "@gantry/db";

const servers = JSON.parse(Deno.args[1]);

function openWith(driver) {
  using db = openSqlite("app.db");
  db.exec("create table t (n integer)");
  assert.equal(db.driver, driver);
}

async function query(address, options) {
  await using db = await connect(address, options);
  assert.deepEqual(await db.query(sql`select 'a' as letter`), [{ letter: "a" }]);
}

await {
  "`openSqlite` on the system's library": () => openWith("ffi"),
  "`openSqlite` on `node:sqlite`": () => openWith("node"),
  "`connect` to SQLite on the system's library": () => query("sqlite:app.db", { driver: "ffi" }),
  "`connect` to SQLite on `node:sqlite`": () => query("sqlite:app.db"),
  "PostgreSQL": () => query(servers.postgres),
  "PostgreSQL, verified by Deno's own authorities": () =>
    query(`${servers.postgres.replace("127.0.0.1", "localhost")}?sslmode=verify-full`),
  "MySQL": () => query(servers.mysql),
  async "Redis"() {
    await using redis = await (await import("@gantry/db/redis")).connectRedis(servers.redis);
    await redis.set("key", "value");
  },
  async "MongoDB"() {
    const { connectMongo } = await import("@gantry/db/mongodb");
    // Without the network it tries until the time is up.
    const online = Deno.permissions.querySync({ name: "net" }).state === "granted";
    await using mongo = await connectMongo(servers.mongodb, online ? {} : { connectTimeout: 500 });
    await mongo.collection("contacts").insert([{ name: "Ada" }]);
  },
}[Deno.args[0]]();
