import assert from "node:assert/strict";
import { denoArgs, needs } from "#testing";
import { MARIADB, POSTGRES, runToEnd, startMariadb, startPostgres } from "#testing/servers";

async function checkExamples(args: string[]) {
  const run = (name: string) => runToEnd(denoArgs(new URL(name, import.meta.url), args));
  assert.equal(
    await run("db_quick_start.ts"),
    "Ada does not have 500, so nothing was moved\nAda: 70\nBo: 30\n",
  );
  const lines = ["database", "schema", "column"]
    .flatMap((way) => ["north", "south"].map((tenant) => `${way} ${tenant}: [{"text":"for ${tenant}"}]\n`));
  assert.equal(await run("db_tenants.ts"), lines.join(""));
}

Deno.test("the database examples run on SQLite", () => checkExamples([]));

needs(...POSTGRES)("the database examples run on PostgreSQL", async () => {
  await using server = await startPostgres();
  await checkExamples([server.url]);
});

needs(...MARIADB)("the database examples run on MariaDB", async () => {
  await using server = await startMariadb();
  await checkExamples([server.url]);
});
