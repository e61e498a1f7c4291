import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { denoArgs, needs, tempDir } from "#testing";
import { auditOf } from "../testdata/audit.ts";
import { basic, bearer, until, web } from "../web/testdata/web.ts";

const command = (data, line) =>
  denoArgs(new URL("main.ts", import.meta.url), [...line.split(" "), "--data", data]);

function spawn([program, ...args]) {
  const options = { args, stdin: "piped", stdout: "piped", stderr: "piped" };
  return new Deno.Command(program === "deno" ? Deno.execPath() : program, options).spawn();
}

async function run(data, line, input = "") {
  const child = spawn(command(data, line));
  await new Blob([input]).stream().pipeTo(child.stdin);
  const { code, stdout, stderr } = await child.output();
  return { code, stdout: Buffer.from(stdout).toString(), stderr: Buffer.from(stderr).toString() };
}

const roleAt = async (site, headers) => (await (await site.get("/api/me", "*/*", headers)).json()).role;

Deno.test("users and tokens are managed before the first start, and beside a running server", async () => {
  using folder = tempDir();
  const data = `${folder.path}/data`;
  async function gantry(line, input) {
    const { code, stdout, stderr } = await run(data, line, input);
    assert.equal(code, 0, stderr);
    return stdout.trim();
  }
  assert.equal((await run(data, "user add ann --role admin", "short\n")).code, 2);
  assert.match((await run(data, "user add ann --role admin", "black coffee \r\n")).stderr, /ends in a space/);
  await gantry("user add ann --role admin", Buffer.from("\ufeff gr\u00fcner Tee\r\n \r\n", "utf16le"));
  await using site = await web({ data });
  const ann = basic("ann", " gr\u00fcner Tee");
  assert.deepEqual([await roleAt(site), await roleAt(site, ann)], ["none", "admin"]);

  const token = bearer(await gantry("token add feed --role write --expires 2999-01-01"));
  assert.equal(await roleAt(site, token), "write");
  assert.match(await gantry("token list"), /^feed +write +added \S+, expires 2999-01-01T00:00:00.000Z$/);
  assert.match((await run(data, "user remove ann")).stderr, /last admin.*--force/);
  await gantry("user role ann read --force");
  await until(async () => await roleAt(site, ann) === "read");
  await gantry("user password ann", "black coffee\n");
  await gantry("token remove feed");
  await until(async () => !await roleAt(site, ann) && !await roleAt(site, token));
  assert.equal(await roleAt(site, basic("ann", "black coffee")), "read");
  assert.deepEqual(Object.keys(JSON.parse(await gantry("user list --json"))[0]), ["name", "role", "created"]);
  assert.match((await run(data, "user remove ann")).stderr, /No user or token is left/);

  const changes = (await auditOf(data)).filter(({ event }) => event === "change");
  assert.deepEqual(changes.map(({ what }) => what.action), [
    "add user",
    "add token",
    "change user",
    "change user",
    "remove token",
    "remove user",
  ]);
});

needs("linux", "script")("in a terminal a password is asked for twice, and never shown", async () => {
  using folder = tempDir();
  const data = `${folder.path}/data`;
  const line = [Deno.execPath(), ...command(data, "user add ann --role read").slice(1)].map((word) =>
    `'${word}'`
  );
  const child = spawn(["script", "-qec", line.join(" "), "/dev/null"]), keys = child.stdin.getWriter();
  let screen = "";
  for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
    if ((screen += text).endsWith("Password: ")) {
      await keys.write(Buffer.from("green te\u00e4\x7fa\rgreen tea\r"));
    }
  }
  assert.equal((await child.status).code, 0, screen);
  assert.doesNotMatch(screen, /green/);
  await using site = await web({ data });
  assert.equal(await roleAt(site, basic("ann", "green tea")), "read");
});
