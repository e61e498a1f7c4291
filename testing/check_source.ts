// Type-checks everything but the tests, which need no annotations.
import { isTestCode, ROOT, typeScriptFiles } from "./source_files.ts";

const files = typeScriptFiles().filter((path) => !isTestCode(path));
const check = new Deno.Command(Deno.execPath(), {
  args: ["check", "--quiet", "--lock=deno.lock", ...files],
  cwd: ROOT,
});
Deno.exit((await check.spawn().status).code);
