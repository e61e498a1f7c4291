import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { mock } from "node:test";
import { tempDir } from "#testing";
import { cli } from "../testdata/gantry.ts";
import { loadSettings } from "./configuration.ts";
import { hideInAddress, hideSecrets } from "./hide_secrets.ts";
import { DEFAULTS } from "./settings.ts";

async function load(contents, flags) {
  using folder = tempDir();
  const config = `${folder.path}/gantry.json`;
  Deno.writeFileSync(config, Buffer.from(contents));
  const settings = await loadSettings({ config, ...flags });
  return { ...settings, data: settings.data.replace(folder.path, "HERE") };
}

const TEXT =
  `// The clinic's archive\n{\n  "data": "Röntgen",\n  "port": 104,\n  "peers": ["A=[::1]:1", { "aeTitle": "B", "hostname": "viewer", "port": 2 },],\n}\n`;

Deno.test("the file reads the same with a byte-order mark, as UTF-16 and with CRLF", async () => {
  const peers = [{ aeTitle: "A", hostname: "::1", port: 1 }, { aeTitle: "B", hostname: "viewer", port: 2 }];
  const utf16 = (text) => Buffer.from(text, "utf16le");
  for (
    const contents of [
      TEXT,
      `\ufeff${TEXT}`,
      TEXT.replaceAll("\n", "\r\n"),
      utf16(TEXT),
      utf16(`\ufeff${TEXT}`),
      utf16(`\ufeff${TEXT}`).swap16(),
    ]
  ) {
    assert.deepEqual(await load(contents), { ...DEFAULTS, data: "HERE/Röntgen", port: 104, peers });
  }
});

Deno.test("a repeated flag adds to the file's list, and a peer that it names keeps its limits", async () => {
  const limited = { aeTitle: "CT1", hostname: "old", rights: ["store"] },
    other = { aeTitle: "MR1", hostname: "mr" };
  const file = JSON.stringify({ peers: [limited, other], trustedProxies: ["192.0.2.1"] });
  const { peers, trustedProxies } = await load(file, {
    peers: ["NEW=new:1", "CT1=ct:2"],
    trustedProxies: ["192.0.2.2"],
  });
  assert.deepEqual(peers, [{ ...limited, hostname: "ct", port: 2 }, other, {
    aeTitle: "NEW",
    hostname: "new",
    port: 1,
  }]);
  assert.deepEqual(trustedProxies, ["192.0.2.1", "192.0.2.2"]);
  await assert.rejects(load('{ "peers": [{ "aet": "A" }] }'), /the nearest is "aeTitle"/);
});

Deno.test("a flag beats a variable, which beats the file", async () => {
  Deno.env.set("GANTRY_HTTP_PORT", "2");
  Deno.env.set("GANTRY_AET", "VARIABLE");
  try {
    const { port, httpPort, aet } = await load('{ "port": 1, "httpPort": 1, "aet": "FILE" }', {
      aet: "FLAG",
    });
    assert.deepEqual([port, httpPort, aet], [1, 2, "FLAG"]);
  } finally {
    for (const name of ["GANTRY_HTTP_PORT", "GANTRY_AET"]) Deno.env.delete(name);
  }
});

Deno.test("what is wrong is named, with its place or the nearest valid key", async () => {
  for (
    const [contents, message, flags] of [
      ['{ "htpPort": 1 }', /"htpPort".*nearest is "httpPort"/],
      ['{ "peers": [{ "aeTitle": "A", "hostnam": "h", "port": 1 }] }', /"hostnam".*nearest is "hostname"/],
      ['{ "port": 70000 }', /gantry.json: Cannot use port 70000: give a whole number from 0 to 65535/],
      ['{ "aet": "SEVENTEEN_LETTERS" }', /1 to 16/],
      ['{ "host": "0.0.0.0:104" }', /without a port/],
      ['{ "port": 1\n  "aet": "A" }', /comma expected at line 2, column 3/],
      ['{ "data": "C:\\images" }', /each backslash twice/],
      ['{ "port": 1,\n"port": 2 }', /"port" stands a second time at line 2/],
      ["[]", /one JSON object/],
      [Buffer.from('{ "data": "Röntgen" }', "latin1"), /save it as UTF-8/],
      ["", /--peer "VIEWER:104": write a peer as AET=HOST:PORT/, { peers: ["VIEWER:104"] }],
      ["", /"192.168.001.010".*without leading zeros/, { peers: ["CT=192.168.001.010:104"] }],
      ['{ "host": "192.0.2.300" }', /four numbers up to 255/],
      ['{ "tlsPort": 2763 }', /tlsPort: it needs tlsCert/],
      ['{ "peers": [{ "aeTitle": "A", "hostname": "h", "requireTls": true }] }', /"A": it needs tlsCert/],
      ["", /two peers/, { peers: ["A=h:1", "A=i:2"] }],
      ["", /--http-port "x"/, { httpPort: "x" }],
    ]
  ) await assert.rejects(load(contents, flags), { code: "INVALID_SETTING", message });
});

Deno.test("peers, rights and switches read the same from a variable as from the file", async () => {
  const peers = [{ aeTitle: "CT", hostname: "::1", rights: ["store"], addresses: ["192.0.2.0/24"] }];
  const variables = {
    GANTRY_PEERS: JSON.stringify(peers),
    GANTRY_STRANGER_RIGHTS: "store, Query",
    GANTRY_CHECK_CALLED_AET: "1",
  };
  const { stdout } = await cli(["config"], { env: variables });
  const { data: _, ...fromFile } = await load(
    JSON.stringify({ peers, strangerRights: ["store", "query"], checkCalledAet: true }),
  );
  assert.deepEqual(JSON.parse(stdout), { ...fromFile, data: DEFAULTS.data });
});

Deno.test("no secret is printed, by `gantry config` or in a complaint", async () => {
  const secrets = {
    db: "postgres://gantry:hunter2@/x#hunter2@db.test/pacs?sslmode=require&password=hunter2",
    storage: "s3://key:hunter2@bucket/images?region=eu-west-1",
    webhook: "https://chat.test/hooks/hunter2?key=hunter2",
    webhookSecret: "hunter2",
    webPeers: [
      { name: "a", url: "https://a.test/", token: "hunter2", headers: { "X-Key": "hunter2" } },
      { name: "b", url: "https://b.test/", user: "gantry", password: "hunter2" },
    ],
  };
  const shown = JSON.stringify(hideSecrets(await load(JSON.stringify(secrets))));
  assert.doesNotMatch(shown, /hunter2/);
  assert.match(shown, /gantry:\*\*\*@db.test\/pacs\?sslmode=require.*region=eu-west-1.*chat.test/);
  const { stdout } = await cli(["config", "--json"], { env: { GANTRY_DB: secrets.db } });
  assert.match(stdout, /"db":"postgres:\/\/gantry:\*\*\*@db.test/);
  for (
    const wrong of [
      { db: "mysql://gantry:hunter2@db.test" },
      { webhook: "chat.test/hunter2" },
      { webhookSecret: ["hunter2"] },
      { webPeers: { token: "hunter2" } },
      { webPeers: ["https://gantry:hunter2@a.test"] },
    ]
  ) {
    await assert.rejects(
      load(JSON.stringify(wrong)),
      ({ code, message }) => code === "INVALID_SETTING" && !/hunter2/.test(message),
    );
  }
});

Deno.test("a password is hidden wherever an @ stands", () => {
  const shown = {
    "postgres://me@server:hunter2@db.test/pacs": "postgres://me@server:***@db.test/pacs",
    "postgres://db.test:5432/pacs?password=hun@ter2&user=me": "postgres://db.test:***&user=me",
    "postgres://me:hun?ter=2@db.test/pacs": "postgres://me:***",
    "postgres://me@db.test:5432/pacs": "postgres://me@db.test:5432/pacs",
  };
  assert.deepEqual(Object.keys(shown).map(hideInAddress), Object.values(shown));
});

Deno.test("a mistyped variable is named, and one of another program's is left alone", async () => {
  async function loadWith(name) {
    const environment = mock.method(Deno.env, "toObject", () => ({ [name]: "1" }));
    await load("").finally(() => environment.mock.restore());
  }
  const meant = { REQUIRE_IDENTIY: "REQUIRE_IDENTITY", PEER: "PEERS", TRUSTED_PROXY: "TRUSTED_PROXIES" };
  for (const [wrong, right] of Object.entries(meant)) {
    await assert.rejects(loadWith(`GANTRY_${wrong}`), { message: new RegExp(`nearest is GANTRY_${right}$`) });
  }
  for (const name of ["SERVICE_HOST", "PORT_8042_TCP", "DEBUG", "PASSWORD"]) await loadWith(`GANTRY_${name}`);
});
