import assert from "node:assert/strict";
import { tempDir } from "#testing";
import { cli } from "../testdata/gantry.ts";
import { openIndex } from "./index_access.ts";

Deno.test("a command changes no index that was left behind, and makes none in a mistyped folder", async () => {
  for (const marker of ["identity", "elsewhere"]) {
    using folder = tempDir();
    const data = folder.path;
    await assert.rejects(openIndex({ data }), { code: "NOT_AN_ARCHIVE" });
    await (await openIndex({ data }, { create: true }))[Symbol.asyncDispose]();
    Deno.writeTextFileSync(
      `${data}/${marker}`,
      JSON.stringify({ archive: crypto.randomUUID(), index: "postgres" }),
    );
    await assert.rejects(openIndex({ data }), { code: "MISMATCH", message: /name that with --db/ });
  }
});

Deno.test("a node's folder without its --db is called neither new nor empty", async () => {
  using folder = tempDir();
  const identity = { archive: crypto.randomUUID(), index: "postgres" };
  Deno.writeTextFileSync(`${folder.path}/elsewhere`, JSON.stringify(identity));
  for (const words of [["queue", "list"], ["token", "add", "viewer", "--role", "read"], ["import", "."]]) {
    const { code, stderr } = await cli([...words, "--data", "."], { cwd: folder.path });
    assert.match(`${code} ${stderr}`, /^1 Cannot open the archive .*--db.*\n$/, words[0]);
  }
});
