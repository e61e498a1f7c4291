import assert from "node:assert/strict";
import { memoryLog } from "../testdata/gantry.ts";
import { farEnd } from "./http/caller.ts";
import { createHandler } from "./mod.ts";
import { refused, value, web } from "./testdata/web.ts";

const VIEWER = "http://localhost:3000";
const from = (hostname) => ({ remoteAddr: { transport: "tcp", hostname, port: 1 } });

Deno.test("another site cannot use the archive through a browser", async () => {
  await using site = await web();
  await site.put();
  const handler = createHandler(site.archive, {
    publicUrl: "https://pacs.example/archive",
    anonymousRole: "admin",
  });
  const ask = (url, headers, method) => handler(new Request(url, { headers, method }));
  for (const host of ["other.example", "localhost.other.example", "127.0.0.1.other.example:8042"]) {
    await refused(ask(`http://${host}/dicom-web/studies`), 403, /for the host/);
  }
  const own = "http://localhost:8042";
  for (const origin of ["https://other.example", VIEWER, "null", "http://pacs.example"]) {
    const { headers } = await refused(ask(`${own}/api/studies/1.2.3`, { origin }, "DELETE"), 403, /--origin/);
    assert(!headers.has("access-control-allow-origin"));
  }
  const embedded = { "sec-fetch-site": "cross-site", "sec-fetch-dest": "image" };
  await refused(ask(`${own}/dicom-web/studies/1.2.3/thumbnail`, embedded), 403, /a page from/);

  for (
    const [root, headers] of [
      [own, { origin: own }],
      [own, { origin: "https://pacs.example" }],
      [own, { ...embedded, "sec-fetch-dest": "document" }],
      ["http://[::1]:8042"],
      ["http://pacs.example"],
    ]
  ) assert.equal((await (await ask(`${root}/api/statistics`, headers)).json()).instances, 1);
  assert.equal((await handler(new Request("http://other.example/health"), from("192.0.2.1"))).status, 200);
});

Deno.test("an embedded handler serves only this machine, unless it is told who may do what", async () => {
  await using site = await web();
  const ask = (options, { at = "127.0.0.1", host = "localhost", path = "/api/statistics", ...init } = {}) =>
    createHandler(site.archive, { log: memoryLog().log, ...options })(
      new Request(`http://${host}${path}`, init),
      from(at),
    );
  assert.equal((await ask({}, { at: "::ffff:127.0.0.1" })).status, 200);
  await refused(ask({}, { at: "192.0.2.1" }), 403, /no logins/);
  await refused(ask({}, { host: "192.0.2.9" }), 403, /for the host/);
  await refused(ask({ publicUrl: "https://pacs.example" }), 403, /no logins/);
  await refused(ask({ isProxy: () => true }), 403, /no logins/);
  assert.equal((await ask({ anonymousRole: "read" }, { at: "192.0.2.1", host: "192.0.2.9" })).status, 200);

  const entries = [], responses = [];
  const own = {
    authenticate: ({ headers }) =>
      headers.has("x-role") ? { user: "ann", role: headers.get("x-role") } : undefined,
    audit: ({ event, who }) => entries.push([event, who.user, who.address]),
    onResponse: ({ area, status }) => responses.push(`${area} ${status}`),
  };
  const as = (role, more) =>
    ask(own, { at: "192.0.2.1", host: "pacs.example", headers: { "x-role": role }, ...more });
  await refused(ask(own), 401, /log in/);
  assert.equal((await as("read", { path: "/dicom-web/studies" })).status, 204);
  await refused(as("read", { path: "/api/sample", method: "POST" }), 403, /needs the role write/);
  await refused(as("root"), 500, /see its log/);
  await refused(as("admin", { path: "/api/users" }), 404, /up to the program/);
  await refused(as("read", { path: "/made-up" }), 404, /nothing/);
  assert.deepEqual(entries, [["refuse", undefined, "127.0.0.1"], ["query", "ann", "192.0.2.1"], [
    "refuse",
    "ann",
    "192.0.2.1",
  ]]);
  assert.deepEqual(responses, ["api 401", "dicom-web 204", "api 403", "api 500", "api 404", "page 404"]);
  for (const options of [{ anonymousRole: "all" }, { maxRequests: 0 }, { idleSeconds: Infinity }]) {
    assert.throws(() => createHandler(site.archive, options), RangeError);
  }
});

Deno.test("X-Forwarded-For counts only as far as proxies are trusted", () => {
  const isProxy = (address) => address.startsWith("10.");
  for (
    const [peer, header, wanted] of [
      ["192.0.2.1", "198.51.100.1", "192.0.2.1"],
      ["::ffff:10.0.0.1", "198.51.100.1", "198.51.100.1"],
      ["10.0.0.1", "127.0.0.1, 198.51.100.1:4711, 10.0.0.2", "198.51.100.1"],
      ["10.0.0.1", "[2001:DB8:0::1]:4711", "2001:db8::1"],
      ["10.0.0.1", "198.51.100.1, unknown", "10.0.0.1"],
      ["10.0.0.1", "", "10.0.0.1"],
    ]
  ) {
    const request = new Request("http://localhost", { headers: { "x-forwarded-for": header } });
    assert.equal(farEnd(request, { from: from(peer).remoteAddr, isProxy }).address, wanted);
  }
});

Deno.test("a configured origin gets its preflight answered, and CORS headers on errors too", async () => {
  await using site = await web({ origins: [`${VIEWER}/`] });
  const preflight = await site.call("OPTIONS", "/dicom-web/studies", {
    headers: {
      origin: VIEWER,
      "access-control-request-method": "POST",
      "access-control-request-headers": "accept,authorization,content-type",
    },
  });
  assert.equal(preflight.status, 204);
  assert.equal(preflight.headers.get("access-control-allow-headers"), "accept,authorization,content-type");
  assert.match(preflight.headers.get("access-control-allow-methods"), /GET.*POST/);
  const failed = await refused(site.get("/dicom-web/studies/9", "*/*", { origin: VIEWER }), 404, /no study/);
  for (const { headers } of [preflight, failed]) {
    assert.deepEqual([headers.get("access-control-allow-origin"), headers.get("vary")], [VIEWER, "Origin"]);
  }
  const image = { "sec-fetch-site": "same-site", referer: `${VIEWER}/viewer` };
  await refused(site.get("/dicom-web/studies/9/thumbnail", "*/*", image), 404, /no study/);
  for (const options of [{ origins: ["*"] }, { publicUrl: "pacs.example" }, { prefix: "pacs" }]) {
    assert.throws(() => createHandler(site.archive, options), RangeError);
  }
});

Deno.test("all of it can stand under a prefix", async () => {
  await using site = await web();
  await site.put();
  const handler = createHandler(site.archive, { prefix: "/pacs" });
  const ask = (path) => handler(new Request(`http://localhost${path}`));
  const [study] = await (await ask("/pacs/dicom-web/studies")).json();
  assert.equal(value(study, "00081190"), "http://localhost/pacs/dicom-web/studies/1.2.3");
  assert.equal((await ask("/pacs")).headers.get("location"), "/pacs/");
  assert.match((await ask("/pacs/")).headers.get("content-type"), /html/);
  for (const path of ["/api/statistics", "/pacsx/", "/pacs/nothing"]) {
    await refused(ask(path), 404, /nothing at/);
  }
  await refused(ask("/pacs/viewer/"), 404, /--viewer/);
  await refused(ask(`/pacs/?${"x".repeat(40_000)}`), 414, /passes/);
});

Deno.test("a build of OHIF is moved under /viewer/, pointed at the archive, and kept to its folder", async () => {
  await using site = await web();
  const viewer = `${site.folder}/dist`;
  Deno.mkdirSync(viewer);
  const files = {
    "index.html": `<script>window.PUBLIC_URL = '/';</script><script src="/app.js"></script><a href="//x">é`,
    "app.js": '__webpack_require__.p = "/"; path.split("/");',
    "app.css": "a{src:url(/f.woff2)}",
    "app-config.js": 'window.config = { showStudyList: true, dataSources: [{ sourceName: "demo" }] }',
    "a.wasm": "/",
    "../secret.txt": "secret",
  };
  for (const [name, text] of Object.entries(files)) Deno.writeTextFileSync(`${viewer}/${name}`, text);
  const handler = createHandler(site.archive, { viewer, prefix: "/p" });
  const ask = (path) => handler(new Request(`http://localhost/p/viewer${path}`));
  const text = async (path) => await (await ask(path)).text();
  const page =
    `<script>window.PUBLIC_URL = '/p/viewer/';</script><script src="/p/viewer/app.js"></script><a href="//x">é`;
  assert.deepEqual(
    await Promise.all(["/", "/viewer?StudyInstanceUIDs=1.2", "/app.js", "/app.css", "/a.wasm"].map(text)),
    [
      page,
      page,
      '__webpack_require__.p = "/p/viewer/"; path.split("/");',
      "a{src:url(/p/viewer/f.woff2)}",
      "/",
    ],
  );
  const window = {};
  new Function("window", "location", await text("/app-config.js"))(window, { origin: "http://localhost" });
  const { showStudyList, routerBasename, dataSources } = window.config;
  assert.deepEqual([showStudyList, routerBasename, dataSources.map((one) => one.configuration.qidoRoot)], [
    true,
    "/p/viewer",
    ["http://localhost/p/dicom-web"],
  ]);
  assert.equal((await ask("")).headers.get("location"), "viewer/");
  for (const path of ["/..%2Fsecret.txt", "/..%5Csecret.txt", "/x%00.js", "/none.js"]) {
    await refused(ask(path), 404, /no file/);
  }
});
