// Every way to get Gantry, each from a folder outside the checkout.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { findProgram, needs, startProcess, tempDir } from "#testing";
import { POSTGRES, runToEnd, startPostgres } from "#testing/servers";
import { MINIO, startS3 } from "../../pacs/testdata/s3.ts";
import { BROWSER_FILES } from "../../pacs/web/page/browser_files.ts";
import { copyWorkspace, PACKAGES, ROOT } from "../../scripts/packages.ts";
import { fileResponse, startRegistry, textOf, unpack } from "./testdata/registry.ts";

const TAG = `v${PACKAGES[0].version}`;
const PERMISSIONS = ["read", "write", "net", "env", "ffi", "sys"].map((name) => `--allow-${name}`);
const NOT_SHIPPED = /_test\.|\/(testdata|testing|bench|scripts|examples)\//;
/** `deno compile` fetches its runtime from Deno's own site, which few machines that run tests can reach. */
const RUN_BINARY = Boolean(Deno.env.get("GANTRY_RUN_BINARY"));

/** A Deno cache that shares the npm packages, and keeps what loopback servers gave out of the user's. */
async function privateCache(folder) {
  const { npmCache } = JSON.parse(await runToEnd(["deno", "info", "--json"]));
  Deno.mkdirSync(folder);
  Deno.symlinkSync(npmCache, join(folder, "npm"));
  return folder;
}

/** Gives the five modules' tarballs. To save time they lack .d.ts files, for which the release checks the types. */
async function packModules(checkout, { into, env }) {
  const modules = PACKAGES.map(({ folder }) => folder).filter((folder) => folder !== ".");
  return await Promise.all(modules.map(async (folder) => {
    const tarball = join(into, `${folder}.tgz`);
    const pack = ["deno", "pack", "--allow-slow-types", "--output", tarball];
    await runToEnd(pack, { cwd: join(checkout, folder), env });
    return tarball;
  }));
}

/** Has a `gantry` command store an image, and serve it as a JPEG, and its page. */
async function useCommand(gantry, { flags = [], ...options }) {
  await using server = startProcess(
    [...gantry, "serve", "--port", "0", "--http-port", "0", ...flags],
    options,
  );
  const [, port, web] = await server.waitFor(/DICOM .*:(\d+)\n +\w+ +(http:\S+\/)\w*\n/);
  await runToEnd([...gantry, "sample", "--slices", "1"], options);
  await runToEnd([...gantry, "store", "sample-study", "--peer", `GANTRY=127.0.0.1:${port}`], options);
  const [found] = await (await fetch(`${web}dicom-web/instances`)).json();
  const picture = await fetch(`${found["00081190"].Value[0]}/rendered`, {
    headers: { accept: "image/jpeg" },
  });
  assert.deepEqual([...(await picture.bytes()).subarray(0, 2)], [0xff, 0xd8], server.output);
  assert.equal(await (await fetch(web)).text(), BROWSER_FILES.get("index.html"));
  await server.kill("SIGTERM");
}

needs("git", "npm", "tar", "true", MINIO, ...POSTGRES)("Gantry works outside its checkout", async (t) => {
  using scratch = tempDir();
  await using registry = startRegistry();
  await using postgres = await startPostgres();
  await using s3 = await startS3();
  const env = { DENO_DIR: await privateCache(join(scratch.path, "cache")), JSR_URL: registry.url };
  const checkout = join(scratch.path, "a checkout");
  copyWorkspace(checkout);
  // `deno pack` checks types, which is slow, so it runs beside the first steps. Its own step reports a failure.
  const packing = packModules(checkout, { into: scratch.path, env });
  packing.catch(() => {});
  const sharedBackends = ["--db", postgres.url, "--storage", s3.url];

  /** A new folder, which holds the user's program. */
  function project(name, config = {}) {
    const cwd = join(scratch.path, name);
    cpSync(join(import.meta.dirname, "testdata/app"), cwd, { recursive: true });
    Deno.writeTextFileSync(join(cwd, "deno.json"), JSON.stringify(config));
    const run = (...command) => runToEnd(command, { cwd, env });
    /** Gives the URL that the program had @gantry/pacs from. */
    async function runProgram(...flags) {
      const url = await run("deno", "run", ...PERMISSIONS, ...flags, "main.ts", postgres.url);
      assert.equal(Deno.readTextFileSync(join(cwd, "main.js")), BROWSER_FILES.get("main.js"));
      return decodeURI(url.trim());
    }
    return { cwd, run, runProgram };
  }

  // `deno task check` has checked the types.
  const flags = ["--token=none", "--no-provenance", "--allow-dirty", "--no-check"];
  const release = (tag) =>
    runToEnd(["deno", "task", "release", tag, ...flags], {
      cwd: ROOT,
      env: { ...env, GITHUB_SERVER_URL: "https://git.example", GITHUB_REPOSITORY: "clinic/gantry" },
    });

  await t.step("a release under a tag that is not the version publishes nothing", async () => {
    await assert.rejects(release(`${TAG}1`), /Cannot release .*thread\/deno.json is at v/);
    assert.equal(registry.packages.size, 0);
  });

  await t.step("a release publishes every package, with no slow types and no tests", async () => {
    await release(TAG);
    assert.deepEqual([...registry.packages.keys()], PACKAGES.map(({ name }) => name));
    for (const { files } of registry.packages.values()) {
      assert.deepEqual([...files.keys()].filter((path) => NOT_SHIPPED.test(path)), []);
      assert(files.has("/LICENSE"));
      assert.doesNotMatch(textOf(files.get("/README.md")), /\]\((?!https:|#)/);
    }
    assert.equal(registry.packages.get("@gantry/stack").files.size, 4);
    assert(
      textOf(registry.packages.get("@gantry/db").files.get("/README.md"))
        .includes(`(https://git.example/clinic/gantry/blob/${TAG}/docs/db/sqlite.md)`),
    );
  });

  await t.step("as jsr: packages", async () => {
    const { run, runProgram } = project("jsr");
    await run("deno", "add", ...PACKAGES.map(({ name }) => `jsr:${name}`));
    assert.match(await runProgram(), /^(jsr:|http:\/\/127\.0\.0\.1:\d+\/)@gantry\/pacs/);
    await run("deno", "run", "stack.ts");
  });

  await t.step("as plain URLs, with an import map", async () => {
    await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
      const { pathname } = new URL(url), path = join(checkout, pathname);
      return fileResponse(path, !NOT_SHIPPED.test(pathname) && existsSync(path) && Deno.readFileSync(path));
    });
    const host = `127.0.0.1:${server.addr.port}`;
    const { imports } = JSON.parse(Deno.readTextFileSync(join(checkout, "pacs/deno.json")));
    for (const [name, path] of PACKAGES.flatMap(({ entries }) => Object.entries(entries))) {
      imports[name] = `http://${host}/${path}`;
    }
    const url = await project("urls", { imports }).runProgram(`--allow-import=${host}`);
    assert.equal(url, `http://${host}/pacs/mod.ts`);
  });

  await t.step("through deno link", async () => {
    const { run, runProgram } = project("link");
    await run("deno", "link", ...PACKAGES.map(({ folder }) => join(checkout, folder)));
    assert.equal(await runProgram(), `file://${checkout}/pacs/mod.ts`);
  });

  await t.step("as the tarballs of deno pack", async () => {
    const { cwd, run, runProgram } = project("pack");
    const tarballs = await packing;
    for (const tarball of tarballs) {
      const files = await unpack(Deno.readFileSync(tarball));
      assert.deepEqual([...files.keys()].filter((path) => NOT_SHIPPED.test(path)), []);
    }
    Deno.writeTextFileSync(join(cwd, "package.json"), '{ "type": "module" }');
    await run("npm", "install", "--prefer-offline", "--ignore-scripts", ...tarballs, "pg@8");
    assert.equal(await runProgram(), `file://${cwd}/node_modules/@gantry/pacs/mod.js`);
  });

  await t.step("as a command, installed from a clone", async () => {
    const git = (...args) =>
      runToEnd(["git", "-c", "user.name=Test", "-c", "user.email=test@example.com", ...args], {
        cwd: checkout,
      });
    await git("init");
    await git("add", ".");
    await git("commit", "--no-gpg-sign", "--message", "All");
    const { cwd, run } = project("installed");
    const clone = join(scratch.path, "clone");
    await run("git", "clone", `file://${checkout}`, clone);
    await runToEnd(["deno", "task", "install"], { cwd: clone, env: { ...env, DENO_INSTALL_ROOT: cwd } });
    const PATH = `${join(Deno.execPath(), "..")}:${Deno.env.get("PATH")}`;
    await useCommand([join(cwd, "bin/gantry")], { cwd, env: { ...env, PATH } });
    await useCommand([join(cwd, "bin/gantry")], {
      cwd: project("installed, shared").cwd,
      env: { ...env, PATH },
      flags: sharedBackends,
    });
  });

  if (RUN_BINARY) {
    return void await t.step("as one binary", async () => {
      await runToEnd(["deno", "task", "compile"], { cwd: checkout, env });
      const gantry = join(scratch.path, "gantry");
      Deno.renameSync(join(checkout, "gantry"), gantry);
      Deno.removeSync(checkout, { recursive: true });
      const alone = { DENO_DIR: join(scratch.path, "no cache") };
      await useCommand([gantry], { cwd: project("binary").cwd, env: alone });
      await useCommand([gantry], { cwd: project("binary, shared").cwd, env: alone, flags: sharedBackends });
    });
  }

  await t.step(
    "deno compile embeds the workers, codecs, page and drivers (the binary is not run)",
    async () => {
      // Any executable does in place of the runtime, to which the files are only appended.
      await runToEnd(["deno", "task", "compile"], {
        cwd: checkout,
        env: { ...env, DENORT_BIN: findProgram("true") },
      });
      const binary = Buffer.from(Deno.readFileSync(join(checkout, "gantry")).buffer);
      const { npmPackages } = JSON.parse(
        await runToEnd(["deno", "info", "--json", "--lock=deno.lock", "pacs/cli/main.ts"], {
          cwd: checkout,
          env,
        }),
      );
      const holds = (...path) => binary.includes(Deno.readFileSync(join(...path)));
      const folderOf = (wanted) => Object.values(npmPackages).find(({ name }) => name === wanted).localPath;
      for (
        const [folder, path] of [
          [checkout, "thread/pool/worker_loop.ts"],
          [checkout, "db/sqlite/worker.ts"],
          [checkout, "pacs/pixels/tasks.ts"],
          ...BROWSER_FILES.keys().map((name) => [checkout, `pacs/web/page/browser/${name}`]),
          [folderOf("@cornerstonejs/codec-charls"), "dist/charlswasm_decode.wasm"],
          [folderOf("@cornerstonejs/codec-openjpeg"), "dist/openjpegwasm.wasm"],
          [folderOf("@cornerstonejs/codec-libjpeg-turbo-8bit"), "dist/libjpegturbowasm.wasm"],
          [folderOf("pg"), "lib/client.js"],
          [folderOf("pg-protocol"), "dist/parser.js"],
          [folderOf("aws4fetch"), "dist/aws4fetch.esm.mjs"],
        ]
      ) assert(holds(folder, path), path);
      assert(!holds(folderOf("kysely"), "package.json"));
    },
  );
});
