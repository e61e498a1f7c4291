// `deno task bench pacs [CASE...]`
import { ARCHIVE_CASES, benchArchive } from "./archive.ts";
import { benchParsing } from "./parsing.ts";
import { benchStart } from "./start.ts";
import { benchToolkit } from "./toolkit.ts";
import { benchWeb, WEB_CASES } from "./web.ts";

const CASES = [...ARCHIVE_CASES, ...WEB_CASES, "start", "toolkit", "parse"];
const names = Deno.args.length ? Deno.args : CASES;
if (names.some((name) => !CASES.includes(name))) {
  console.error(`Cannot run "${names.join(" ")}": the cases are ${CASES.join(", ")}`);
  Deno.exit(2);
}
if (names.some((name) => ARCHIVE_CASES.includes(name))) await benchArchive(names);
if (names.some((name) => WEB_CASES.includes(name))) await benchWeb(names);
if (names.includes("start")) await benchStart();
if (names.includes("toolkit")) await benchToolkit();
if (names.includes("parse")) await benchParsing();
