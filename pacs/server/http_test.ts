import assert from "node:assert/strict";
import { Server } from "node:net";
import { mock } from "node:test";
import { needs, tempDir } from "#testing";
import { runToEnd } from "#testing/servers";
import { certificates } from "#testing/tls";
import { openArchive } from "../archive/mod.ts";
import { writeDicom } from "../data/mod.ts";
import { auditOf } from "../testdata/audit.ts";
import { IN_FOLDER, serve } from "../testdata/gantry.ts";
import { filesIn, image } from "../testdata/images.ts";
import { counting, DICOM_PARTS, multipart, rawConnection, refused, until, web } from "../web/testdata/web.ts";
import { loadSettings } from "./configuration.ts";
import { listenHttp } from "./http.ts";
import { startServer } from "./start.ts";

const FILE = writeDicom(image({ PixelData: counting(4000) }));

async function beginUpload(site) {
  const connection = await rawConnection(
    site.server.http.port,
    `POST /dicom-web/studies HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/dicom\r\nContent-Length: ${FILE.length}\r\n\r\n`,
  );
  await connection.write(FILE.subarray(0, -10));
  await until(() => filesIn(`${site.folder}/data/images`).some((name) => name.endsWith(".part")));
  return connection;
}

async function beginDownload(site) {
  const connection = await rawConnection(
    site.server.http.port,
    "GET /api/studies/1.2.3/zip HTTP/1.1\r\nHost: localhost\r\n\r\n",
  );
  await connection.read(new Uint8Array(1));
  return connection;
}

Deno.test("beyond loopback only /health and the page are served without a login", async () => {
  using stack = new DisposableStack();
  stack.defer(() => mock.restoreAll());
  // It listens on loopback all the same, and only reports another address.
  const { address } = Server.prototype;
  mock.method(Server.prototype, "address", function () {
    return { ...address.call(this), address: "0.0.0.0" };
  });
  await using site = await web();
  assert.deepEqual(await site.json("/health"), { status: "ok" });
  assert.match(await (await site.get("/")).text(), /<title>Gantry/);
  for (const path of ["/metrics", "/dicom-web/studies", "/api/statistics", "/health/../api/peers"]) {
    await refused(site.get(path), 401, /no user exists yet.*gantry user add/);
  }
  await refused(site.call("POST", "/api/users"), 401, /gantry user add/);
});

needs("linux")("HTTP follows --host unless --http-host is given, and the banner has the page", async () => {
  using folder = tempDir();
  for (const [flags, host] of [[[], "127.0.0.2"], [["--http-host", "127.0.0.1"], "127.0.0.1"]]) {
    await using server = await serve(folder.path, { flags: ["--host", "127.0.0.2", ...flags] });
    await server.program.waitFor(new RegExp(`GANTRY at 127.0.0.2:\\d+\n +Page +http://${host}:\\d+/\n`));
    assert.equal((await (await fetch(`${server.web}api/statistics`)).json()).studies, 0);
  }
});

Deno.test("a stop ends live streams and idle connections at once, and lets an upload finish", async () => {
  await using site = await web({ ...IN_FOLDER, drainSeconds: 3600 });
  const stream = await site.get("/api/changes/stream");
  using _silent = await rawConnection(site.server.http.port, "");
  using _halfAsked = await rawConnection(site.server.http.port, "GET /api/stat");
  using upload = await beginUpload(site);
  const closing = site.server.close();
  assert.match(await stream.text(), /^retry/);
  await refused(site.get("/health"), 503, /stopping/);
  await upload.write(FILE.subarray(-10));
  const answer = new Uint8Array(12);
  await upload.read(answer);
  assert.equal(new TextDecoder().decode(answer), "HTTP/1.1 200");
  await closing;
});

Deno.test("a live stream that nobody reads does not hold up a stop", async () => {
  let given = 0;
  const archive = {
    statistics: () => ({ cursor: 0 }),
    async *watch() {
      for (;;) yield { cursor: ++given, padding: "x".repeat(16 << 20) };
    },
  };
  const http = await listenHttp(archive, { hostname: "127.0.0.1", port: 0 });
  using _stalled = await rawConnection(
    http.address.port,
    "GET /api/changes/stream HTTP/1.1\r\nHost: localhost\r\n\r\n",
  );
  await until(() => given >= 2);
  await http.close(3_600_000);
  assert(given < 8, `${given}`);
});

Deno.test("a stalled upload and a stalled download are cut when the time is up", async () => {
  await using site = await web({ ...IN_FOLDER, drainSeconds: 3600 });
  await site.put({ PixelData: new Uint8Array(30 << 20) });
  using _download = await beginDownload(site);
  using _upload = await beginUpload(site);
  await Promise.all([site.server.close(), site.server.close({ timeout: 0 })]);
  assert.equal(filesIn(`${site.folder}/data/images`).length, 1);
  const entries = await auditOf(`${site.folder}/data`);
  assert(entries.some(({ event, via }) => event === "refuse" && via === "POST /dicom-web/studies"));
  await using reopened = await openArchive(`${site.folder}/data`);
  assert.equal((await reopened.statistics()).instances, 1);
});

Deno.test("past maxRequests comes 503, until the request at work ends", async () => {
  await using site = await web({ ...IN_FOLDER, maxRequests: 1 });
  await site.put({ SOPInstanceUID: "9", PixelData: new Uint8Array(30 << 20) });
  const served = async () => (await site.call("HEAD", "/api/statistics")).ok;
  for (const begin of [beginUpload, beginDownload]) {
    {
      using _busy = await begin(site);
      const { headers } = await refused(site.get("/dicom-web/studies"), 503, /limit is 1 at once/);
      assert.equal(headers.get("retry-after"), "1");
      assert.deepEqual(await site.json("/health"), { status: "ok" });
    }
    await until(served);
  }
  for (const method of ["HEAD", "GET"]) {
    const response = await site.call(method, "/api/studies/1.2.3/zip");
    assert.equal(response.status, 200);
    await response.arrayBuffer();
    await until(served);
  }
  assert(
    (await auditOf(`${site.folder}/data`)).some(({ event, what }) =>
      event === "refuse" && what.status === 503
    ),
  );
});

Deno.test("a client that stops sending or reading loses its place after idleSeconds", async () => {
  await using site = await web({ ...IN_FOLDER, maxRequests: 2, idleSeconds: 1 });
  await site.put({ SOPInstanceUID: "9", PixelData: new Uint8Array(30 << 20) });
  using upload = await beginUpload(site);
  const download = await beginDownload(site);
  const answer = new Uint8Array(12);
  await upload.read(answer);
  assert.equal(new TextDecoder().decode(answer), "HTTP/1.1 408");
  await until(() => /stopped taking its reply/.test(site.lines()));
  using _first = await beginDownload(site);
  assert.equal((await site.json("/api/statistics")).instances, 1);
  assert((await new Response(download.readable).bytes()).length < 30 << 20);
});

const textOf = (connection) => new Response(connection.readable).text().catch(() => "");

Deno.test("a connection that is idle, or never finishes its headers, is closed after idleSeconds", async () => {
  await using site = await web({ idleSeconds: 1 });
  const ask = async (text) => await textOf(await rawConnection(site.server.http.port, text));
  const [silent, half, kept] = await Promise.all(
    ["", "GET /hea", "GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n"].map(ask),
  );
  assert.deepEqual([silent, half, kept].map((text) => text.slice(9, 12)), ["408", "408", "200"]);
});

Deno.test("requests on one connection are answered in order, past a body that nobody wanted", async () => {
  await using site = await web();
  const head = (line, more = "") => `${line} HTTP/1.1\r\nHost: localhost\r\n${more}\r\n`;
  const connection = await rawConnection(site.server.http.port, "");
  const answers = textOf(connection);
  const body = "x".repeat(1 << 20);
  const upload = (type) =>
    head("POST /dicom-web/studies", `Content-Type: ${type}\r\nContent-Length: ${body.length}\r\n`) + body;
  const requests = upload("text/plain") + upload(`${DICOM_PARTS}; boundary=B`) + head("HEAD /health") +
    head("TRACE /") +
    "GET /health HTTP/1.1\r\nHost: localhost/api?\r\n\r\n" + head("GET /health", "Connection: close\r\n");
  await ReadableStream.from([new TextEncoder().encode(requests)]).pipeTo(connection.writable, {
    preventClose: true,
  });
  assert.deepEqual((await answers).match(/(?<=HTTP\/1.1 )\d+/g), ["415", "400", "200", "400", "400", "200"]);
});

Deno.test("a client that asks before it sends is refused without its body, or told to go on", async () => {
  await using site = await web({ maxUploadMegabytes: 1 });
  for (const [length, status] of [[2 << 20, "413"], [FILE.length, "100"]]) {
    using connection = await rawConnection(
      site.server.http.port,
      `POST /dicom-web/studies HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/dicom\r\nContent-Length: ${length}\r\nExpect: 100-continue\r\n\r\n`,
    );
    const answer = new Uint8Array(12);
    await connection.read(answer);
    assert.equal(new TextDecoder().decode(answer), `HTTP/1.1 ${status}`);
  }
});

Deno.test("past maxUploadMegabytes comes 413, and that and each failed part are audited", async () => {
  await using site = await web({ maxUploadMegabytes: 1 });
  const headers = { "content-type": `${DICOM_PARTS}; boundary=B` };
  const post = (files) => site.call("POST", "/dicom-web/studies", { headers, body: multipart(files) });
  await refused(post([new Uint8Array(1 << 20)]), 413, /limit of 1048576 bytes/);
  const partly = await post([FILE, counting(500)]);
  assert.equal(partly.status, 202, await partly.text());
  const entries = (await auditOf(`${site.folder}/data`)).filter(({ via }) =>
    via === "POST /dicom-web/studies"
  );
  assert.deepEqual(
    entries.map(({ event, what: { status, outcome, reason } }) => [event, status ?? outcome ?? !!reason]),
    [
      ["refuse", 413],
      ["store", "stored"],
      ["refuse", true],
    ],
  );
});

needs("openssl", "curl")("HTTPS serves curl with a Secure cookie, and a bad pair is explained", async () => {
  using folder = tempDir();
  const { ca, genuine: { "signed by an intermediate": { cert, key } }, elsewhere } = certificates();
  const file = (
    name,
    text,
  ) => (Deno.writeTextFileSync(`${folder.path}/${name}`, text), `${folder.path}/${name}`);
  const httpsCert = file("cert", `\ufeff${cert.replaceAll("\n", "\r\n")}`),
    httpsKey = file("both", cert + key);
  await using site = await web({ httpsCert, httpsKey });
  const root = `https://127.0.0.1:${site.server.http.port}`, jar = `${folder.path}/jar`;
  const curl = (path, ...more) =>
    runToEnd([
      "curl",
      "-sSi",
      "--noproxy",
      "*",
      "--cacert",
      file("ca", ca),
      "-b",
      jar,
      "-c",
      jar,
      root + path,
      ...more,
    ]);
  const json = (
    body,
  ) => ["-H", "content-type: application/json", "-H", `origin: ${root}`, "-d", JSON.stringify(body)];
  const login = { name: "ann", password: "a long password" };
  await curl("/api/users", ...json({ ...login, role: "write" }));
  assert.match(await curl("/dicom-web/studies"), /^HTTP\S+ 401/);
  assert.match(await curl("/api/login", ...json(login)), /set-cookie: gantry_session=.*HttpOnly.*Secure/i);
  await site.put();
  assert((await curl("/dicom-web/studies", "-b", "other=1")).includes(`"${root}/dicom-web/studies/1.2.3"`));
  assert.match(await curl("/api/me", "--http1.1"), /"user":"ann"/);

  const broken = (kind) => file("broken", `-----BEGIN ${kind}-----\nAAAA\n-----END ${kind}-----\n`);
  const start = (pair) => web({ httpsCert, httpsKey, ...pair });
  await assert.rejects(
    start({ httpsKey: file("other", elsewhere.key) }),
    /httpsKey.*not the key of the first/,
  );
  await assert.rejects(start({ httpsKey: httpsCert }), /httpsKey.*no private key/);
  await assert.rejects(start({ httpsKey: broken("ENCRYPTED PRIVATE KEY") }), /httpsKey.*passphrase/);
  await assert.rejects(start({ httpsCert: broken("CERTIFICATE") }), /httpsCert.*no certificate/);
  await assert.rejects(start({ httpsCert: `${folder.path}/none` }), /httpsCert.*no such file/);
});

Deno.test("the settings of HTTP are checked", async () => {
  using folder = tempDir();
  assert.deepEqual(
    (await loadSettings({ origins: "HTTP://Localhost:3000/, https://a.example:443" })).origins,
    [
      "http://localhost:3000",
      "https://a.example",
    ],
  );
  for (const origin of ["*", "https://*.example", "localhost:3000", "http://a.example/viewer"]) {
    await assert.rejects(loadSettings({ origins: [origin] }), /Cannot use --origin .*one site/);
  }
  await assert.rejects(loadSettings({ publicUrl: "ftp://a.example" }), /--public-url/);
  await assert.rejects(loadSettings({ httpHost: "a:80" }), /--http-host/);
  await assert.rejects(
    startServer({ data: folder.path, port: 0, httpPort: 0, viewer: folder.path }),
    /no index.html/,
  );
});
