import assert from "node:assert/strict";
import { connect, sql } from "../mod.ts";
import { add, type Backend, coded, ENDLESS, ids, ITEMS, range } from "./backend.ts";
import { layerCases } from "./layer_cases.ts";
import { migrationCases } from "./migration_cases.ts";
import { queryCases } from "./query_cases.ts";
import { Relay } from "./relay.ts";
import type { Server } from "#testing/servers";
import { transactionCases } from "./transaction_cases.ts";

/** The one suite that every backend passes. */
export async function runSuite(t: Deno.TestContext, backend: Backend): Promise<void> {
  for (
    const [name, run] of Object.entries({
      ...queryCases,
      ...transactionCases,
      ...migrationCases,
      ...layerCases,
    })
  ) {
    await t.step(name, async () => {
      const open = await backend.fresh();
      await using db = await open();
      await run({ db, open, backend });
    });
  }
}

/** That suite, and what else every server must do. It stops the server and starts it again. */
export async function runServerSuite(t: Deno.TestContext, server: Server): Promise<void> {
  let count = 0;
  await using admin = await connect(server.url);
  async function freshUrl(): Promise<string> {
    const name = `case_${++count}`;
    await admin.execute(sql`create schema ${sql.id(name)}`);
    if (admin.dialect === "postgres") return `${server.url}?options=-c%20search_path=${name}`;
    return server.url.replace(/\w+$/, name);
  }
  await runSuite(t, {
    interrupts: true,
    async fresh() {
      const url = await freshUrl();
      return (options) => connect(url, options);
    },
  });

  await t.step("a failure to connect names its cause, and never the password", async () => {
    await assert.rejects(
      connect(server.url.replace(/gantry:.*@/, "gantry:secret@")),
      coded("ACCESS_DENIED", /^(?!.*secret)/),
    );
    await assert.rejects(
      connect(server.url.replace(/gantry:.*@/, "gantry@")),
      coded("ACCESS_DENIED", /password/),
    );
    await assert.rejects(connect(server.url.replace(/\w+$/, "absent")), coded("CANNOT_CONNECT", /absent/));
    await assert.rejects(connect(`${server.url}?sslmode=require`), coded("CANNOT_CONNECT", /not support/));
    using silent = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    const url = server.url.replace(`:${server.port}/`, `:${silent.addr.port}/`);
    await assert.rejects(connect(url, { connectTimeout: 30 }), coded("CANNOT_CONNECT", /timeout|TIMEDOUT/));
  });

  await t.step("a server that falls silent fails a health check at once, and is given up", async () => {
    await using proxy = new Relay(server.port);
    const url = server.url.replace(`:${server.port}/`, `:${proxy.port}/`);
    await using db = await connect(url, { connectTimeout: 2000 });
    proxy.silent = true;
    await assert.rejects(db.ping({ signal: AbortSignal.timeout(20) }), { name: "TimeoutError" });
    await db.close({ timeout: 0 });
    assert.equal(db.stats.open, 0);
  });

  await t.step("the pool recovers when the server restarts", async () => {
    await using db = await connect(await freshUrl(), { poolSize: 4 });
    await db.execute(ITEMS);
    await Promise.all(range(8).map((id) => db.execute(add(id))));
    await using tx = await db.begin();
    await tx.execute(add(9));
    const running = assert.rejects(
      db.query(ENDLESS[db.dialect]),
      (error: { code: string }) => ["CONNECTION_LOST", "CANCELLED"].includes(error.code),
    );
    await server.stop();
    await running;
    await assert.rejects(tx.commit(), coded("CONNECTION_LOST"));
    await assert.rejects(db.ping());
    await server.start();
    await db.ping();
    for (const found of await Promise.all(range(8).map(() => ids(db)))) assert.deepEqual(found, range(8));
  });
}

/** For a server whose certificate names localhost, and not its address. */
export async function checkTls(
  server: Server,
  isEncrypted: (url: string) => Promise<boolean>,
): Promise<void> {
  const named = server.url.replace("127.0.0.1", "localhost");
  const root = `sslrootcert=${server.folder}/ca.pem`;
  assert.equal(await isEncrypted(`${server.url}?sslmode=disable`), false);
  assert.equal(await isEncrypted(server.url), true);
  assert.equal(await isEncrypted(`${server.url}?sslmode=require`), true);
  assert.equal(await isEncrypted(`${server.url}?sslmode=verify-ca&${root}`), true);
  assert.equal(await isEncrypted(`${named}?sslmode=verify-full&${root}`), true);
  await assert.rejects(
    connect(`${named}?sslmode=verify-full`),
    coded("CANNOT_CONNECT", /certificate|issuer/i),
  );
  await assert.rejects(
    connect(`${server.url}?sslmode=verify-ca`),
    coded("CANNOT_CONNECT", /certificate|issuer/i),
  );
  await assert.rejects(connect(`${server.url}?${root}`), coded("CANNOT_CONNECT", /127.0.0.1.*cert/));
}
