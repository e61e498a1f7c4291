import assert from "node:assert/strict";
import { tempDir } from "#testing";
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
