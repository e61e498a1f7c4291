// Every HTTP route, as every role and as nobody.
import assert from "node:assert/strict";
import { sql } from "@gantry/db";
import { freePort, tempDir } from "#testing";
import { DataSet, writeDicom } from "../data/mod.ts";
import { serveDicom } from "../dimse/mod.ts";
import { auditOf } from "../testdata/audit.ts";
import { image } from "../testdata/images.ts";
import { AREAS } from "../web/handler.ts";
import { basic, bearer, counting, send, web } from "../web/testdata/web.ts";
import { PerformedSteps } from "../workflow/worklist/performed_steps.ts";
import { openAccounts } from "./accounts/accounts.ts";

const PASSWORD = "a long password";
const ROLES = ["read", "write", "admin"];
/** Who gets through. */
const ALL = ["nobody", ...ROLES], READ = ROLES, WRITE = ["write", "admin"], ADMIN = ["admin"];
const STUDY = "/dicom-web/studies/{study}", SERIES = `${STUDY}/series/{series}`;
const INSTANCE = `${SERIES}/instances/{instance}`, FRAMES = `${INSTANCE}/frames/{frames}`;
const VARIABLES = {
  study: "1.2.3",
  series: "1.2.3.1",
  instance: "7",
  frames: "1",
  path: "7FE00010",
  aet: "PEER",
  file: "app.js",
};
const PICTURE = {
  Rows: 4,
  Columns: 4,
  SamplesPerPixel: 1,
  PhotometricInterpretation: "MONOCHROME2",
  BitsAllocated: 16,
  BitsStored: 16,
  HighBit: 15,
  PixelRepresentation: 0,
  PixelData: counting(32),
};

let serial = 100;
const file = () => ({ body: writeDicom(image({ SOPInstanceUID: `${++serial}` })) });
const study = async (
  { site },
) => (await site.put({ StudyInstanceUID: "9", SeriesInstanceUID: "9.1" }), { study: "9", series: "9.1" });
const token = ({ accounts }) => accounts.addToken({ name: `spare${++serial}`, role: "read" });
async function user({ db }) {
  const name = `spare${++serial}`;
  await db.execute(sql`insert into account_users values (${name}, 'read', '', 0)`);
  return { name };
}
const ORDER = {
  PatientID: "P1",
  PatientName: "Secret^Sam",
  ScheduledProcedureStepSequence: [{
    Modality: "CT",
    ScheduledStationAETitle: "CT1",
    ScheduledProcedureStepStartDate: "20400101",
    ScheduledProcedureStepStartTime: "0900",
  }],
};
const entry = async ({ site }) => ({ id: (await site.server.worklist.add(ORDER)).id });
async function step({ db }) {
  const uid = `7.${++serial}`, attributes = new DataSet({ PerformedProcedureStepStatus: "IN PROGRESS" });
  await new PerformedSteps(db).create({ sopInstanceUid: uid, attributes }, "CT1");
  return { uid };
}
async function conflict({ site }) {
  const SOPInstanceUID = `9.${++serial}`;
  for (const Rows of [1, 2]) await site.put({ SOPInstanceUID, StudyInstanceUID: "9", Rows });
  const [{ file }] = await site.archive.conflicts({ sopInstanceUids: [SOPInstanceUID] });
  return { name: file.split("/")[1] };
}
async function job({ site, asAdmin }) {
  await site.put({ StudyInstanceUID: `8.${++serial}`, Modality: "XA" });
  return { id: (await asAdmin("GET /api/queue/jobs")).jobs.at(-1).id };
}

/**
 * Each route: who gets through, what that is in the audit log, and what makes the request a sound one. That gives
 * the path's variables, a `query`, a `body`, and a `status` or audited `user` where those are not the usual ones.
 */
const TABLE = {
  "GET /health": [ALL],
  "GET /": [ALL],
  "GET /assets/main.js": [ALL],
  "GET /metrics": [READ],
  "GET /viewer": [READ],
  "GET /viewer/{file...}": [READ],

  "GET /dicom-web/studies": [READ, "query"],
  "GET /dicom-web/series": [READ, "query"],
  "GET /dicom-web/instances": [READ, "query"],
  [`GET ${STUDY}/series`]: [READ, "query"],
  [`GET ${STUDY}/instances`]: [READ, "query"],
  [`GET ${SERIES}/instances`]: [READ, "query"],
  [`GET ${STUDY}`]: [READ, "retrieve"],
  [`GET ${STUDY}/metadata`]: [READ, "retrieve"],
  [`GET ${STUDY}/rendered`]: [READ, "retrieve"],
  [`GET ${STUDY}/thumbnail`]: [READ, "retrieve"],
  [`GET ${SERIES}`]: [READ, "retrieve"],
  [`GET ${SERIES}/metadata`]: [READ, "retrieve"],
  [`GET ${SERIES}/rendered`]: [READ, "retrieve"],
  [`GET ${SERIES}/thumbnail`]: [READ, "retrieve"],
  [`GET ${INSTANCE}`]: [READ, "retrieve"],
  [`GET ${INSTANCE}/metadata`]: [READ, "retrieve"],
  [`GET ${INSTANCE}/rendered`]: [READ, "retrieve"],
  [`GET ${INSTANCE}/thumbnail`]: [READ, "retrieve"],
  [`GET ${INSTANCE}/bulkdata/{path...}`]: [READ, "retrieve"],
  [`GET ${FRAMES}`]: [READ, "retrieve"],
  [`GET ${FRAMES}/rendered`]: [READ, "retrieve"],
  [`GET ${FRAMES}/thumbnail`]: [READ, "retrieve"],
  "GET /dicom-web": [
    READ,
    "retrieve",
    () => ({ query: "?requestType=WADO&studyUID=1.2.3&seriesUID=1.2.3.1&objectUID=7" }),
  ],
  "POST /dicom-web/studies": [WRITE, "store", file],
  [`POST ${STUDY}`]: [WRITE, "store", file],

  "GET /api/openapi.json": [ALL],
  "GET /api/statistics": [READ],
  "GET /api/associations": [READ],
  "GET /api/conflicts": [READ, "query"],
  "DELETE /api/conflicts/{name}": [ADMIN, "delete", conflict],
  "GET /api/changes": [READ, "query"],
  "GET /api/changes/stream": [READ, "query"],
  "GET /api/peers": [READ],
  "POST /api/peers/{aet}/echo": [WRITE],
  "POST /api/peers/{aet}/send": [WRITE, "send", () => ({ body: { studyInstanceUid: "1.2.3" } })],
  "GET /api/studies/{study}/zip": [READ, "retrieve"],
  "GET /api/studies/{study}/series/{series}/zip": [READ, "retrieve"],
  "DELETE /api/studies/{study}": [ADMIN, "delete", study],
  "DELETE /api/studies/{study}/series/{series}": [ADMIN, "delete", study],
  "POST /api/sample": [WRITE, "store"],

  "GET /api/worklist": [READ, "query"],
  "POST /api/worklist": [WRITE, "change", () => ({ body: ORDER })],
  "POST /api/worklist/import": [
    WRITE,
    "change",
    () => ({
      body: writeDicom(image({ ...ORDER, PixelData: undefined, StudyInstanceUID: `6.${++serial}` })),
    }),
  ],
  "GET /api/worklist/{id}": [READ, "query", entry],
  "PUT /api/worklist/{id}": [WRITE, "change", async (world) => ({ ...await entry(world), body: ORDER })],
  "PATCH /api/worklist/{id}": [
    WRITE,
    "change",
    async (world) => ({ ...await entry(world), body: { PatientSex: "F" } }),
  ],
  "DELETE /api/worklist/{id}": [WRITE, "change", entry],
  "GET /api/performed-steps": [READ, "query"],
  "GET /api/performed-steps/{uid}": [READ, "query", step],
  "DELETE /api/performed-steps/{uid}": [ADMIN, "delete", step],

  "GET /api/queue": [READ],
  "GET /api/queue/jobs": [READ, "query"],
  "POST /api/queue/retry": [WRITE, "change"],
  "POST /api/queue/jobs/{id}/retry": [WRITE, "change", job],
  "DELETE /api/queue/jobs": [ADMIN, "change", () => ({ query: "?lane=OFF" })],
  "DELETE /api/queue/jobs/{id}": [ADMIN, "change", job],

  "POST /api/login": [ALL, "login", () => ({ body: { name: "read", password: PASSWORD }, user: "read" })],
  "POST /api/logout": [ALL],
  "GET /api/me": [ALL],
  "GET /api/users": [ADMIN],
  "POST /api/users": [
    ADMIN,
    "change",
    () => ({ body: { name: `new${++serial}`, password: PASSWORD, role: "read" } }),
  ],
  "PATCH /api/users/{name}": [
    ADMIN,
    "change",
    async (world) => ({ ...await user(world), body: { role: "write" } }),
  ],
  "DELETE /api/users/{name}": [ADMIN, "change", user],
  "GET /api/tokens": [ADMIN],
  "POST /api/tokens": [ADMIN, "change", () => ({ body: { name: `new${++serial}`, role: "read" } })],
  "DELETE /api/tokens/{name}": [ADMIN, "change", token],
  // Last, as it voids what is remembered of the passwords. A token has none to change.
  "POST /api/me/password": [READ, "change", (_, caller) => ({
    body: { current: PASSWORD, password: PASSWORD },
    status: caller.user?.startsWith("token:") ? 403 : undefined,
  })],
};

Deno.test("the table has every route, and no other", async () => {
  const tables = await Promise.all([...AREAS.values()].map((load) => load()));
  const routes = [...tables.flatMap(Object.keys), "GET /health", "GET /", "GET /assets/main.js"];
  assert.deepEqual(Object.keys(TABLE).sort(), routes.sort());
});

Deno.test("every route lets in the roles that it should, and the audit log says who did what", async () => {
  using viewer = tempDir();
  for (const name of ["index.html", "app.js"]) Deno.writeTextFileSync(`${viewer.path}/${name}`, "");
  await using peer = await serveDicom({ port: 0, store() {} });
  await using site = await web({
    trustedProxies: ["127.0.0.1"],
    viewer: viewer.path,
    peers: [{ aeTitle: "PEER", ...peer.address }, {
      aeTitle: "OFF",
      hostname: "127.0.0.1",
      port: freePort(),
    }],
    forward: [{ to: "OFF", match: { Modality: "XA" } }],
  });
  await site.put({ ...PICTURE, SOPInstanceUID: "7", PatientName: "Secret^Sam" });
  await using db = await site.connect();
  const accounts = await openAccounts(db), callers = [{ role: "nobody" }];
  for (const role of ROLES) {
    await accounts.addUser({ name: role, password: PASSWORD, role });
    const { token } = await accounts.addToken({ name: role, role });
    callers.push({ role, user: role, headers: basic(role, PASSWORD) }, {
      role,
      user: `token:${role}`,
      headers: bearer(token),
    });
  }
  const asAdmin = async (line) => await (await send(site, line, callers.at(-1))).json();

  // Each request comes from an address of its own, by which its entries are found.
  const requests = [];
  for (const [route, [allowed, event, prepare]] of Object.entries(TABLE)) {
    for (const caller of callers) {
      const given = { ...VARIABLES, ...await prepare?.({ site, db, accounts, asAdmin }, caller) };
      const address = `2001:db8::${(requests.length + 1).toString(16)}`;
      const line = route.replace(/\{(\w+)(\.\.\.)?\}/g, (_, name) => given[name]) + (given.query ?? "");
      const response = await send(site, line, {
        body: given.body,
        headers: { ...caller.headers, "x-forwarded-for": address },
      });
      const text = route.endsWith("/stream") ? await response.body.cancel() : await response.text();
      const refusal = allowed.includes(caller.role) ? given.status : caller.user ? 403 : 401;
      const label = `${route} as ${caller.user ?? "nobody"}`;
      assert.equal(
        response.ok ? undefined : response.status,
        refusal,
        `${label}: ${response.status} ${text?.slice(0, 200)}`,
      );
      assert.equal(response.headers.has("www-authenticate"), refusal === 401, label);
      requests.push({
        label,
        address,
        route,
        event: refusal ? "refuse" : event,
        user: given.user ?? caller.user,
      });
    }
  }

  const entries = Map.groupBy(await auditOf(`${site.folder}/data`), ({ address }) => address);
  for (const { label, address, route, event, user } of requests) {
    const found = entries.get(address) ?? [];
    const count = !event ? 0 : event === "store" && route.endsWith("/sample") ? 40 : 1;
    assert.deepEqual(
      found.map((one) => [one.event, one.user, one.via]),
      Array(count).fill([event, user, route]),
      label,
    );
    const ofImages = ["store", "retrieve", "send"].includes(event) ||
      event === "delete" && /studies/.test(route);
    if (ofImages) assert(found[0].what.studyInstanceUid, label);
  }
  assert.doesNotMatch(site.lines(), /Secret/);
});
