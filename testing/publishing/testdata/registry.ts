// A stand-in for JSR on loopback. `deno publish` uploads to it and `jsr:` specifiers load from it, both through
// JSR_URL. It refuses what JSR's server refuses and `deno publish --dry-run` lets through.
import { createHash } from "node:crypto";
import { readdirSync } from "node:fs";
import { join, relative } from "node:path";
import { tempDir } from "#testing";
import { runToEnd } from "#testing/servers";

const MAX_SIZE = 20 * 1024 * 1024;
/** What every path that JSR takes is made of, and some less. */
const PATH = /^(?=.{1,155}$)(\/[\w.-]*[\w-])+$/;
const TYPES = { ts: "text/typescript", js: "text/javascript", json: "application/json" };

export const textOf = (bytes) => new TextDecoder().decode(bytes);

export function fileResponse(path, bytes) {
  if (!bytes) return new Response("Not found", { status: 404 });
  return new Response(bytes, { headers: { "content-type": TYPES[path.split(".").at(-1)] ?? "text/plain" } });
}

/** The files of a tarball, by their paths with a leading slash. */
export async function unpack(tarball) {
  using dir = tempDir();
  const folder = join(dir.path, "files");
  Deno.mkdirSync(folder);
  Deno.writeFileSync(join(dir.path, "upload.tgz"), tarball);
  await runToEnd(["tar", "-xzf", "../upload.tgz"], { cwd: folder });
  const paths = readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => !entry.isDirectory()).map((entry) => join(entry.parentPath, entry.name));
  return new Map(paths.map((path) => [`/${relative(folder, path)}`, Deno.readFileSync(path)]));
}

function* refusals(files, published) {
  if (files.values().reduce((sum, bytes) => sum + bytes.length, 0) > MAX_SIZE) yield "it is too large";
  if (new Set(files.keys().map((path) => path.toLowerCase())).size < files.size) {
    yield "two paths differ only in case";
  }
  for (const [path, bytes] of files) {
    if (!PATH.test(path)) yield `${path} is not a valid path`;
    if (!path.endsWith(".ts")) continue;
    const code = textOf(bytes).replace(/^\s*(\/\/|\/?\*).*$/gm, "");
    if (/with:? \{\s*type: "(text|bytes)"/.test(code)) yield `${path} imports text or bytes`;
    for (
      const [, specifier] of code.matchAll(/(?:^import |^(?:import|export|\}).* from |\bimport\()"([^"]+)"/gm)
    ) {
      const [, name, subpath] = /^jsr:\/?(@[^@]+)@[^/]+(.*)/.exec(specifier) ?? [];
      const resolves = name
        ? published.get(name)?.exports[`.${subpath}`]
        : specifier.startsWith(".")
        ? files.has(join(path, "..", specifier))
        : /^(npm:\/?@?[^@]+@|node:)/.test(specifier);
      if (!resolves) yield `${path} imports ${specifier}, which cannot be resolved`;
    }
  }
}

export function startRegistry() {
  /** By name, in the order of their arrival. */
  const packages = new Map();

  async function publish(request, name) {
    const files = await unpack(await request.bytes());
    const { version, exports } = JSON.parse(textOf(files.get("/deno.json")));
    const message = [...refusals(files, packages)].join("; ");
    if (message) return Response.json({ id: name, status: "failure", error: { code: "refused", message } });
    packages.set(name, { version, files, exports: typeof exports === "string" ? { ".": exports } : exports });
    return Response.json({ id: name, status: "success", error: null });
  }

  function serve(name, path) {
    if (!packages.has(name)) return fileResponse(path);
    const { version, files, exports } = packages.get(name);
    if (path === "meta.json") return Response.json({ latest: version, versions: { [version]: {} } });
    if (path !== `${version}_meta.json`) return fileResponse(path, files.get(path.slice(version.length)));
    const entry = (bytes) => ({
      size: bytes.length,
      checksum: `sha256-${createHash("sha256").update(bytes).digest("hex")}`,
    });
    const manifest = Object.fromEntries(files.entries().map(([path, bytes]) => [path, entry(bytes)]));
    return Response.json({ manifest, exports });
  }

  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const { pathname } = new URL(request.url);
    const api = /^\/api\/scopes\/([^/]+)\/packages\/([^/]+)(\/versions\/)?/.exec(pathname);
    if (!api) return serve(...(/^\/(@[^/]+\/[^/]+)\/(.*)/.exec(pathname) ?? []).slice(1));
    const [, scope, name, ofVersion] = api;
    if (request.method === "POST") return publish(request, `@${scope}/${name}`);
    return Response.json({}, { status: ofVersion && !packages.has(`@${scope}/${name}`) ? 404 : 200 });
  });
  const host = `127.0.0.1:${server.addr.port}`;
  return { host, url: `http://${host}/`, packages, [Symbol.asyncDispose]: () => server.shutdown() };
}
