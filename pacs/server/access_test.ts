import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { needs, tempDir } from "#testing";
import { DicomClient, Rejections, Status, writeDicom } from "../mod.ts";
import { auditOf } from "../testdata/audit.ts";
import { attempt, keys } from "../testdata/dcmtk.ts";
import { cli, gantry } from "../testdata/gantry.ts";
import { image, instance } from "../testdata/images.ts";
import { RIGHT_NEEDED } from "./access.ts";
import { addressMatcher, addressRange } from "./addresses.ts";
import { openAccounts } from "./accounts/accounts.ts";

const PASSWORD = "Röntgen strahlt";
/** Naming a balancer counts as being reachable from elsewhere, and binds no public address. */
const EXPOSED = { trustedProxies: ["127.0.0.99"] };
const NOBODY = { StudyInstanceUID: "7" };
const reference = { sopClassUid: "1.2.840.10008.5.1.4.1.1.2", sopInstanceUid: "1.2" };

const REQUESTS = {
  "C-ECHO": (client) => client.echo(),
  "C-STORE": async (client) => {
    const [result] = await client.store([await instance()]);
    if (result.outcome === "failure") throw result;
  },
  "C-FIND": (client) => Array.fromAsync(client.find(NOBODY)),
  "C-FIND worklist": (client) => Array.fromAsync(client.findWorklist({ PatientID: "7" })),
  "C-MOVE": (client) => client.move(NOBODY, { destination: "FULL" }),
  "C-GET": (client) => client.get(NOBODY, { store() {}, sopClasses: [reference.sopClassUid] }),
  "N-CREATE": (client) => client.createStep({ PerformedProcedureStepStatus: "IN PROGRESS" }),
  "N-SET": (client) => client.updateStep("1.2", { PerformedProcedureStepStatus: "DISCONTINUED" }),
  "N-ACTION": (client) => client.commit([reference]),
  "N-EVENT-REPORT": (client) =>
    client.reportCommitment({ transactionUid: "1.2", committed: [reference], failed: [] }),
};

const STORING = ["C-ECHO", "C-STORE", "N-CREATE", "N-SET", "N-ACTION", "N-EVENT-REPORT"];
const QUERYING = ["C-ECHO", "C-FIND", "C-FIND worklist"];
const READING = [...QUERYING, "C-MOVE", "C-GET"];
const ALL = Object.keys(REQUESTS);

const peer = (aeTitle, more) => ({ aeTitle, hostname: "127.0.0.1", ...more });
const PEERS = [
  peer("FULL", { port: 1 }),
  peer("NAMED", { hostname: "localhost" }),
  peer("RANGE", { hostname: "192.0.2.1", addresses: ["192.0.2.1", "127.0.0.0/24"] }),
  peer("ELSEWHERE", { hostname: "127.0.0.2" }),
  peer("STORE", { rights: ["store"] }),
  peer("QUERY", { rights: ["query"] }),
  peer("RETRIEVE", { rights: ["retrieve"] }),
  peer("NONE", { rights: [] }),
];

const identity = (type, primary, secondary = "", encoding) => ({
  userIdentity: {
    type,
    responseRequested: true,
    primary: Buffer.from(primary),
    secondary: Buffer.from(secondary, encoding),
  },
});

/** Checks each service for each caller, and that every refusal is in the audit log. */
async function assertAccess({ port, folder }, table) {
  const refusals = [];
  for (const [callingAeTitle, options, expected] of table) {
    const row = `${callingAeTitle} ${options.userIdentity?.primary ?? ""}`;
    await using client = new DicomClient(
      { aeTitle: options.called ?? "GANTRY", hostname: "127.0.0.1", port },
      {
        callingAeTitle,
        ...options,
      },
    );
    if (!Array.isArray(expected)) {
      await assert.rejects(client.echo(), { code: "REJECTED", rejection: expected }, row);
      continue;
    }
    for (const [service, request] of Object.entries(REQUESTS)) {
      const refused = await request(client).then(() => false, (error) => {
        assert.equal(typeof error.status, "number", `${row} ${service}: ${error.message}`);
        return error.status === Status.NotAuthorized;
      });
      assert.equal(refused, !expected.includes(service), `${row} ${service}`);
      if (refused) refusals.push(`${callingAeTitle} 127.0.0.1 ${service}`);
    }
  }
  const entries = (await auditOf(`${folder}/data`)).filter(({ what }) => /0124/.test(what?.status));
  assert.deepEqual(entries.map(({ aeTitle, address, via }) => `${aeTitle} ${address} ${via}`), refusals);
}

Deno.test("the table of requests has every service", () => {
  assert.deepEqual([...ALL, "unknown"], Object.keys(RIGHT_NEEDED));
});

Deno.test("while only this machine can connect, a stranger may do all, and a peer what it was given", async () => {
  await using pacs = await gantry({ peers: PEERS });
  await assertAccess(pacs, [["STRANGER", {}, ALL], ["QUERY", {}, QUERYING], [
    "STRANGER",
    identity(2, "any", "thing"),
    ALL,
  ]]);
});

async function addUsers(pacs) {
  await using db = await pacs.connect();
  const accounts = await openAccounts(db);
  await Promise.all(
    ["read", "write", "admin"].map((role) => accounts.addUser({ name: role, role, password: PASSWORD })),
  );
  return (await accounts.addToken({ name: "script", role: "read" })).token;
}

Deno.test("beyond loopback, every service is tried as every kind of caller", async () => {
  await using pacs = await gantry({ ...EXPOSED, peers: PEERS });
  const token = await addUsers(pacs);
  await assertAccess(pacs, [
    ["STRANGER", {}, STORING],
    ["ELSEWHERE", {}, STORING],
    ["FULL", {}, ALL],
    ["NAMED", {}, ALL],
    ["RANGE", {}, ALL],
    ["STORE", {}, STORING],
    ["QUERY", {}, QUERYING],
    ["RETRIEVE", {}, ["C-ECHO", "C-MOVE", "C-GET"]],
    ["NONE", {}, ["C-ECHO"]],
    ["STRANGER", identity(2, "read", PASSWORD), READING],
    ["STRANGER", identity(2, "write", PASSWORD), ALL],
    ["STRANGER", identity(2, "admin", PASSWORD, "latin1"), ALL],
    ["STRANGER", identity(5, token), READING],
    ["QUERY", identity(2, "admin", PASSWORD), QUERYING],
    ["STRANGER", identity(1, "admin"), STORING],
    ["FULL", identity(2, "admin", "guess"), Rejections.identity],
    ["FULL", identity(5, "guess"), Rejections.identity],
  ]);
  const log = await auditOf(`${pacs.folder}/data`);
  assert.deepEqual(
    [...new Set(log.filter(({ event }) => event === "query").map(({ user }) => user))],
    [undefined, "read", "write", "admin", "token:script"],
  );
  assert.match(log.find(({ via }) => via === "A-ASSOCIATE").what.reason, /the login as "admin" is wrong/);
  assert(!(JSON.stringify(log) + pacs.lines()).match(new RegExp(`${PASSWORD}|${token}|guess`)));
});

Deno.test("strangers can be shut out, and the called title checked", async () => {
  await using pacs = await gantry({ peers: PEERS, strangerRights: "none", checkCalledAet: true });
  await assertAccess(pacs, [
    ["STRANGER", {}, Rejections.callingAeTitle],
    ["ELSEWHERE", {}, Rejections.callingAeTitle],
    ["FULL", { called: "OTHER" }, Rejections.calledAeTitle],
    ["FULL", {}, ALL],
  ]);
  const rejections = (await auditOf(`${pacs.folder}/data`)).filter(({ via }) => via === "A-ASSOCIATE");
  assert.deepEqual(rejections.map(({ aeTitle }) => aeTitle), ["STRANGER", "ELSEWHERE", "FULL"]);
  assert.match(rejections[2].what.reason, /it called "OTHER", and this is GANTRY/);
});

needs("storescu")(
  "DCMTK's user identity is required, confirmed, and throttled when it is wrong",
  async () => {
    await using pacs = await gantry({ requireIdentity: true });
    await addUsers(pacs);
    const file = `${pacs.folder}/image.dcm`;
    Deno.writeFileSync(file, writeDicom(image()));
    const store = (...flags) => attempt("storescu", flags, pacs.at, file);
    assert.match((await store()).output, /Rejected Permanent/);
    assert.match((await store("--user", "write")).output, /Rejected Permanent/);
    assert((await store("--user", "write", "--password", PASSWORD, "--pos-response")).success);
    const wrong = await Promise.all(
      [1, 2, 3, 4, 5].map((n) => store("--user", "write", "--password", `no${n}`)),
    );
    for (const { output } of wrong) assert.match(output, /Rejected Permanent/);
    assert.match((await store("--user", "write", "--password", "no6")).output, /Rejected Transient/);
    assert.equal((await pacs.archive.statistics()).instances, 1);
  },
);

needs("own network", "findscu", "curl")(
  "listening on every address exposes no patient by default",
  async () => {
    using folder = tempDir();
    const script = `
    ip link set lo up; mkfifo ready; "$@" >ready & trap "kill $!" EXIT
    exec 3<ready; read -r _ <&3
    echoscu 127.0.0.1 11112 && echo ECHOED
    findscu -v -S ${keys({ QueryRetrieveLevel: "STUDY" }).join(" ")} 127.0.0.1 11112 2>&1
    for path in health dicom-web/studies api/statistics metrics; do
      curl -s --noproxy '*' -o /dev/null -w "$path %{http_code}\\n" http://127.0.0.1:8042/$path
    done`;
    const { stdout } = await cli(["serve", "--host", "0.0.0.0"], {
      cwd: folder.path,
      wrap: ([, ...words]) => ["unshare", "-rn", "bash", "-c", script, "-", Deno.execPath(), ...words],
    });
    assert.match(stdout, /ECHOED[^]*Final Find Response .*(0x124|NotAuthorized)/i);
    assert.match(stdout, /health 200\ndicom-web\/studies 401\napi\/statistics 401\nmetrics 401/);
  },
);

Deno.test("an address is matched however it is spelled, and a wrong range is refused", () => {
  const matches = addressMatcher(["192.0.2.0/25", "2001:db8::/32", "::1", "198.51.100.7"]);
  const inside = ["192.0.2.127", "::ffff:192.0.2.1", "2001:DB8:0::7%eth0", "0:0:0:0:0:0:0:1", "198.51.100.7"];
  const outside = [
    "192.0.2.128",
    "2001:db9::",
    "::",
    "198.51.100.8",
    "0300.0.2.1",
    "localhost",
    "",
    "::c000:201",
  ];
  assert.deepEqual([...inside, ...outside].filter(matches), inside);
  assert.deepEqual(["192.0.2.1", "::1"].map(addressMatcher(["0.0.0.0/0"])), [true, false]);
  for (const wrong of ["192.0.2", "192.0.2.0/33", "192.0.2.256", "host", "::1/129", "1.2.3.4/", 7]) {
    assert.throws(() => addressRange(wrong, "addresses"), /give an IP address/);
  }
});

Deno.test("a proxy on this machine that nobody has named does not open a new archive to its callers", async () => {
  await using pacs = await gantry();
  const statuses = [];
  for (const headers of [{}, { "x-forwarded-for": "192.0.2.1" }, { forwarded: "for=192.0.2.1" }]) {
    const response = await fetch(`http://127.0.0.1:${pacs.server.http.port}/api/statistics`, { headers });
    await response.bytes();
    statuses.push(response.status);
  }
  assert.deepEqual(statuses, [200, 401, 401]);
});
