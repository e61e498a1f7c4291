import assert from "node:assert/strict";
import { needs, tempDir } from "#testing";
import { certificates } from "#testing/tls";
import { auditOf } from "../testdata/audit.ts";
import { basic, bearer, rawConnection, refused, send, until, web } from "../web/testdata/web.ts";
import { openAccounts } from "./accounts/accounts.ts";

const ANN = { name: "ann", password: "pass: w\u00f6rd" };
const AS_ANN = basic(ANN.name, ANN.password);
const VIEWER = "http://localhost:3000";

async function ok(responding) {
  const response = await responding, json = await response.json();
  assert.equal(response.status, 200, json.error);
  return Object.assign(
    json,
    response.headers.has("set-cookie") && { cookie: response.headers.get("set-cookie") },
  );
}

Deno.test("a new archive is open on loopback until it has a user, who then logs in", async (t) => {
  await using site = await web({ origins: [VIEWER] });
  const ask = (line, headers, body) => send(site, line, { headers, body });
  const logIn = async (login) => ({
    cookie: (await ok(ask("POST /api/login", {}, login))).cookie.split(";")[0],
  });

  await t.step("the first user closes it", async () => {
    assert.deepEqual(await ok(ask("GET /api/me", basic("any", "thing"))), { role: "admin", hasUsers: false });
    await refused(ask("POST /api/login", {}, ANN), 401, /no user exists yet/);
    await ok(ask("POST /api/users", {}, { ...ANN, role: "admin" }));
    assert.deepEqual(await ok(ask("GET /api/me")), { role: "none", hasUsers: true });
    await refused(ask("GET /dicom-web/studies"), 401, /log in, or show a token/);
  });

  await t.step("a browser is asked for a password, but not over the page", async () => {
    for (
      const [headers, scheme] of [
        [{}, /^Basic realm/],
        [{ referer: `${site.base}/viewer/` }, /^Basic realm/],
        [{ referer: `${site.base}/` }, /^Bearer realm="Gantry"$/],
        [{ "x-requested-with": "fetch" }, /^Bearer realm="Gantry"$/],
      ]
    ) {
      const response = await refused(ask("GET /api/statistics", headers), 401, /without a login/);
      assert.match(response.headers.get("www-authenticate"), scheme);
    }
  });

  await t.step("a preflight needs no login, and a 401 can be read by an allowed site", async () => {
    const question = { origin: VIEWER, "access-control-request-method": "GET" };
    assert.equal((await ask("OPTIONS /dicom-web/studies", question)).status, 204);
    const { headers } = await refused(ask("GET /dicom-web/studies", { origin: VIEWER }), 401, /login/);
    assert.equal(headers.get("access-control-allow-origin"), VIEWER);
  });

  await t.step("Basic comes as UTF-8 or Latin-1, and anything else is refused", async () => {
    for (const headers of [AS_ANN, { authorization: `basic ${btoa(`ann:${ANN.password}`)}` }]) {
      assert.equal((await ok(ask("GET /api/me", headers))).user, "ann");
    }
    for (const authorization of ["Basic", "Basic !", `Basic ${btoa("ann")}`, "Digest a"]) {
      await refused(ask("GET /api/me", { authorization }), 401, /malformed/);
    }
  });

  await t.step("another site cannot use a browser's cookie or password", async () => {
    const session = await logIn(ANN);
    for (const login of [session, AS_ANN]) {
      await refused(ask("POST /api/sample", { ...login, origin: "http://127.0.0.1:1" }), 403, /a page from/);
      await refused(ask("GET /api/users", { ...login, "sec-fetch-site": "same-site" }), 403, /a page from/);
      const response = await ask("HEAD /api/users", { ...login, origin: site.base });
      assert.deepEqual([response.status, response.headers.get("cross-origin-resource-policy")], [
        200,
        "same-origin",
      ]);
    }
    await refused(ask("POST /api/login", { origin: "http://other.example" }, ANN), 403, /a page from/);
    assert.match((await ok(ask("POST /api/logout", session))).cookie, /^gantry_session=; .*Max-Age=0/);
    await refused(ask("GET /api/users", session), 401, /log in/);
  });

  await t.step("the last admin stays", async () => {
    await refused(ask("DELETE /api/users/ann", AS_ANN), 409, /last admin/);
    await refused(ask("PATCH /api/users/Ann", AS_ANN, { role: "write" }), 409, /last admin/);
    await refused(ask("PATCH /api/users/ann", AS_ANN, {}), 400, /a password, a role or both/);
    await refused(
      ask("PATCH /api/users/ann", AS_ANN, { role: "read", force: "yes" }),
      400,
      /"force" is none/,
    );
  });

  await t.step("a live stream ends with its token", async () => {
    const { token } = await ok(ask("POST /api/tokens", AS_ANN, { name: "feed", role: "read" }));
    let ended = false;
    const text = (await ask("GET /api/changes/stream", bearer(token))).text().finally(() => ended = true);
    await ok(ask("DELETE /api/tokens/feed", AS_ANN));
    await until(async () => (await site.put(), ended));
    await text;
  });

  await t.step("a new password ends all sessions but that which set it", async () => {
    const here = await logIn(ANN), there = await logIn(ANN), password = "the next one";
    await refused(ask("POST /api/me/password", here, { current: "not this", password }), 403, /current one/);
    const { cookie } = await ok(ask("POST /api/me/password", here, { current: ANN.password, password }));
    assert.match(cookie, /^gantry_session=[\w-]{43}; Path=\/; HttpOnly; SameSite=Lax$/);
    await ok(ask("GET /api/users", { cookie: `a=b; ${cookie.split(";")[0]}` }));
    for (const old of [here, there, AS_ANN]) await refused(ask("GET /api/users", old), 401, /log in/);
  });

  await t.step("the audit log has the logins and the failures, and no secret", async () => {
    const entries = await auditOf(`${site.folder}/data`);
    assert(
      entries.some(({ event, user, what }) => `${event} ${user} ${what?.action}` === "login ann log out"),
    );
    assert(entries.some(({ what, user }) => what?.status === 401 && what.name === "ann" && !user));
    assert.doesNotMatch(
      JSON.stringify(entries) + site.lines(),
      /pass: |the next one|not this|gantry_[\w-]{43}/,
    );
  });
});

Deno.test("behind a proxy a login is needed, and failures count by the caller's own address", async () => {
  await using site = await web({ trustedProxies: ["127.0.0.1"] });
  await refused(site.get("/api/statistics"), 401, /gantry user add/);
  await using db = await site.connect();
  await (await openAccounts(db)).addUser({ ...ANN, role: "read" });
  const logIn = (address, password) =>
    send(site, "POST /api/login", {
      body: { ...ANN, password },
      headers: { "x-forwarded-for": address, "x-forwarded-proto": "https" },
    });
  const guesses = await Promise.all([1, 2, 3, 4, 5, 6].map((guess) => logIn("192.0.2.1", `${guess}`)));
  assert.deepEqual(guesses.map(({ status }) => status).sort(), [401, 401, 401, 401, 401, 429]);
  const { headers } = await refused(guesses.find(({ status }) => status === 429), 429, /wait \d+ seconds/);
  assert.match(headers.get("retry-after"), /^[1-9]\d*$/);
  assert.match((await ok(logIn("192.0.2.2", ANN.password))).cookie, /; Secure/);
  const entries = await auditOf(`${site.folder}/data`);
  assert.deepEqual(entries.filter(({ what }) => what?.status === 429).map(({ address }) => address), [
    "192.0.2.1",
  ]);

  // With a login, any name of the machine will do.
  const connection = await rawConnection(
    site.server.http.port,
    `GET /api/peers HTTP/1.1\r\nHost: pacs.example\r\nAuthorization: ${AS_ANN.authorization}\r\nConnection: close\r\n\r\n`,
  );
  assert.match(await new Response(connection.readable).text(), /^HTTP\/1.1 200/);
});

Deno.test("anonymousRole gives its role and no more, and publicUrl alone gives none", async () => {
  await using open = await web({ anonymousRole: "read", publicUrl: "https://pacs.example" });
  await ok(open.get("/api/statistics"));
  await refused(open.call("POST", "/api/sample"), 401, /gantry user add/);
  await using closed = await web({ publicUrl: "https://pacs.example/archive" });
  await refused(closed.get("/api/statistics"), 401, /gantry user add/);
  const cookieFor = async (origin) =>
    (await ok(send(closed, "POST /api/logout", { headers: { origin } }))).cookie;
  assert.match(await cookieFor("https://pacs.example"), /Path=\/archive; HttpOnly; SameSite=Lax; Secure/);
  assert.match(await cookieFor(closed.base), /Path=\/; HttpOnly; SameSite=Lax; Max/);
});

needs("openssl")("peers are listed without their keys, and one without a port cannot be called", async () => {
  using folder = tempDir();
  const both = `${folder.path}/both.pem`, { cert, key } = certificates().elsewhere;
  Deno.writeTextFileSync(both, cert + key);
  const plain = { aeTitle: "CT", hostname: "127.0.0.1" },
    safe = { aeTitle: "SAFE", hostname: "127.0.0.1", port: 1 };
  await using site = await web({ peers: [plain, { ...safe, tls: { cert: both, key: both } }] });
  assert.deepEqual(await site.json("/api/peers"), [plain, { ...safe, tls: true }]);
  await refused(site.call("POST", "/api/peers/CT/echo"), 409, /no port/);
});
