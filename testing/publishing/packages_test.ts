import assert from "node:assert/strict";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { runToEnd } from "#testing/servers";
import { VERSION } from "../../pacs/web/version.ts";
import { PACKAGES, ROOT } from "../../scripts/packages.ts";

const ENTRIES = Object.assign({}, ...PACKAGES.map(({ entries }) => entries));
const read = (path) => Deno.readTextFileSync(join(ROOT, path));
const urlOf = (path) => pathToFileURL(join(ROOT, path)).href;
const deno = (command, ...args) => runToEnd(["deno", command, "--lock=deno.lock", ...args], { cwd: ROOT });

/** The folders and npm packages that Deno fetches to run an entry point, whether it runs them or not. */
async function loadedBy(entry) {
  const { modules, redirects } = JSON.parse(await deno("info", "--json", ENTRIES[entry]));
  const bySpecifier = new Map(modules.map((module) => [module.specifier, module]));
  const reached = new Set([urlOf(ENTRIES[entry])]);
  for (const specifier of reached) {
    for (const { code } of bySpecifier.get(specifier)?.dependencies ?? []) {
      if (code) reached.add(redirects[code.specifier] ?? code.specifier);
    }
  }
  const places = [...reached].filter((specifier) => !specifier.startsWith("node:")).map((specifier) =>
    /^npm:\/?(@?[^@]+)/.exec(specifier)?.[1] ??
      /^(pacs\/\w+|\w+)\//.exec(specifier.slice(urlOf("/").length))[0]
  );
  return [...new Set(places)].sort();
}

const CODECS = ["charls", "libjpeg-turbo-8bit", "openjpeg"].map((name) => `@cornerstonejs/codec-${name}`);
const DB = ["db/", "thread/"];
const PIXELS = ["pacs/data/", "pacs/pixels/", "thread/", ...CODECS];
const LOADS = {
  "@gantry/thread": ["thread/"],
  "@gantry/logger": ["logger/"],
  "@gantry/logger/otlp-grpc": ["logger/", "@grpc/grpc-js", "@opentelemetry/otlp-grpc-exporter-base"],
  "@gantry/net": ["net/"],
  "@gantry/db": DB,
  "@gantry/db/entities": ["db/"],
  "@gantry/db/kysely": ["db/", "kysely"],
  "@gantry/db/mongodb": ["db/", "mongodb"],
  "@gantry/db/redis": ["db/", "@redis/client"],
  "@gantry/pacs/data": ["pacs/data/"],
  "@gantry/pacs/files": ["pacs/data/", "pacs/files/"],
  "@gantry/pacs/pixels": PIXELS,
  "@gantry/pacs/association": ["pacs/association/", "pacs/data/"],
  "@gantry/pacs/dimse": ["pacs/association/", "pacs/dimse/", "logger/", "net/", ...PIXELS],
  "@gantry/pacs/archive": ["pacs/archive/", "pacs/data/", "logger/", ...DB, "aws4fetch"],
};

Deno.test("an entry point loads only what it needs", async (t) => {
  for (const [entry, wanted] of Object.entries(LOADS)) {
    await t.step(entry, async () => assert.deepEqual(await loadedBy(entry), wanted.toSorted()));
  }
});

Deno.test("a first start downloads only the packages that the archive imports", async () => {
  const packages = (await loadedBy("@gantry/pacs/cli")).filter((place) => !place.endsWith("/"));
  assert.deepEqual(packages, [...CODECS, "aws4fetch", "commander", "jsonc-parser"]);
  // `deno task` downloads whatever an import map or the default lock file names.
  const configs = PACKAGES.map(({ folder }) => JSON.parse(read(join(folder, "deno.json"))));
  const mapped = configs.flatMap(({ imports = {} }) => Object.entries(imports))
    .filter(([, target]) => target.startsWith("npm:")).map(([name]) => name);
  assert.deepEqual(mapped.sort(), packages);
  assert.equal(configs.at(-1).lock, false);
});

Deno.test("the lock file names no registry, and has the driver that a binary includes", () => {
  assert.doesNotMatch(read("deno.lock"), /"tarball"|https?:/);
  const [driver] = /npm:pg@[^']+/.exec(JSON.parse(read("deno.json")).tasks.compile);
  assert(driver in JSON.parse(read("deno.lock")).specifiers);
  assert(read("db/load_driver.ts").includes(`"${driver}"`));
});

Deno.test("every package has the version that the archive reports", () => {
  assert.deepEqual(new Set(PACKAGES.map(({ version }) => version)), new Set([VERSION]));
});

Deno.test("every package passes deno doc --lint on its own", async (t) => {
  for (const { name, entries } of PACKAGES) {
    await t.step(name, async () => void await deno("doc", "--lint", ...Object.values(entries)));
  }
});

// A line that goes from this file breaks a promise to users. One that comes is a new promise.
Deno.test("the exported names are those of exports.txt", async () => {
  const lines = [];
  for (const [entry, path] of Object.entries(ENTRIES)) {
    const { symbols = [] } = JSON.parse(await deno("doc", "--json", path)).nodes[urlOf(path)];
    const values = await import(urlOf(path));
    const names = symbols.filter(({ declarations }) =>
      declarations.some(({ declarationKind }) => declarationKind === "export")
    ).map(({ name }) => name);
    const all = [...new Set([...names, ...Object.keys(values)])].sort();
    lines.push(`${entry}`, ...all.map((name) => `  ${name in values ? "" : "type "}${name}`));
  }
  assert.deepEqual(lines, read("testing/publishing/exports.txt").trimEnd().split(/\r?\n/));
});
