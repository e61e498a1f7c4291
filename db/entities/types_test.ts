import { fileURLToPath } from "node:url";
import { runToEnd } from "#testing/servers";

Deno.test("row types are inferred from a declaration", async () => {
  await runToEnd(["deno", "check", fileURLToPath(new URL("../testdata/inferred_types.ts", import.meta.url))]);
});
