import assert from "node:assert/strict";
import { denoArgs, needs, startProcess, tempDir } from "#testing";
import { PASSWORD, POSTGRES } from "#testing/servers";
import { openArchive, verifyArchive } from "../archive/mod.ts";
import { backendOptions, filesAt } from "../testdata/backends.ts";
import { startFaultyProxy } from "../testdata/faulty_proxy.ts";
import { cli, gantry } from "../testdata/gantry.ts";
import { instance } from "../testdata/images.ts";
import { MINIO } from "../testdata/s3.ts";

async function succeed(...args) {
  const { code, stdout, stderr } = await cli(args);
  assert.equal(code, 0, stdout + stderr);
  return stdout;
}

async function store(data, values) {
  await using archive = await openArchive(data);
  await archive.store(await instance(values));
}

needs(MINIO, ...POSTGRES)(
  "an archive is migrated, rebuilt, backed up and restored with its users and worklist",
  async (t) => {
    using dir = tempDir();
    const data = `${dir.path}/data`, backup = `${dir.path}/backup`;
    const { db, storage } = await backendOptions("postgres+s3");
    await using proxy = await startFaultyProxy(Number(storage.split(":").at(-1)));
    const migration = [
      "migrate",
      "--data",
      data,
      "--to-db",
      db,
      "--to-storage",
      storage.replace(/\d+$/, `${proxy.port}`),
    ];
    const moved = ["--data", data, "--db", db, "--storage", storage];
    await store(data, { SOPInstanceUID: "1.9.1", PixelData: new Uint8Array(9 << 20) });
    const token =
      JSON.parse(await succeed("token", "add", "viewer", "--role", "read", "--json", "--data", data)).token;
    await succeed(
      "worklist",
      "add",
      "PatientName=Next^One",
      "PatientID=7",
      "Modality=CT",
      "ScheduledProcedureStepStartDate=2030-01-31",
      "--data",
      data,
    );

    await t.step("migrate goes on after SIGKILL in an upload, and after Ctrl-C", async () => {
      for (const [signal, code] of [["SIGKILL", 137], ["SIGINT", 130]]) {
        const reached = Promise.withResolvers(), signalled = Promise.withResolvers();
        proxy.spoil(/partNumber=2/, async (_, pass) => (reached.resolve(), await signalled.promise, pass()));
        await using program = startProcess(denoArgs(new URL("./main.ts", import.meta.url), migration));
        await Promise.race([reached.promise, program.status]);
        const ended = program.kill(signal);
        signalled.resolve();
        assert.equal((await ended).code, code, program.output);
        await assert.rejects(openArchive(`${dir.path}/early`, { db, storage }), /has not finished/);
      }
      await store(data, { SOPInstanceUID: "1.9.2" });
      const said = await succeed(...migration);
      assert.match(
        said,
        /Migrated 2 instances.*\n.* serve --data \S+ --db 'postgres:\/\/gantry:\*\*\*@.* --storage 's3:/,
      );
      assert(!said.includes(encodeURIComponent(PASSWORD)));
      assert.deepEqual(await verifyArchive(data, { db, storage }), { files: 2, pending: 0, problems: 0 });
    });

    await t.step("the backup of the rebuilt archive is served as it was", async () => {
      const rebuilt = JSON.parse(await succeed("reindex", "--json", ...moved));
      assert.deepEqual(rebuilt, { findings: [], instances: 2, conflicts: 0, problems: 0 });
      await cli(["backup", "s3://key:hidden?1@bucket/copy?secret=hidden", ...moved]);
      assert.match(await succeed("backup", backup, ...moved), /Copied 2 files/);
      const [entries] = await Promise.all([
        succeed("audit", "list", "--data", backup),
        succeed("audit", "verify", "--data", backup),
      ]);
      for (
        const line of [/retrieve.*gantry migrate/, /change.*gantry reindex/, /retrieve.*gantry backup/]
      ) assert.match(entries, line);
      assert.doesNotMatch(entries, /hidden/);

      await using restored = await gantry({ data: backup });
      const get = (path, headers = { authorization: `Bearer ${token}` }) =>
        fetch(`http://127.0.0.1:${restored.server.http.port}${path}`, { headers });
      assert.equal((await (await get("/dicom-web/instances")).json()).length, 2);
      assert.match(await (await get("/api/worklist")).text(), /Next\^One/);
      assert.match(await (await get("/api/worklist", { authorization: "Bearer wrong" })).text(), /"error"/);
    });

    await t.step("verify names what is wrong, in words or as JSON, and exits with 1", async () => {
      const files = await filesAt(backup), keys = await files.list();
      for (const key of keys) await files.damage(key);
      const [words, json, usage] = await Promise.all([
        cli(["verify", "--data", backup]),
        cli(["verify", "--json", "--data", backup]),
        cli(["migrate", "--data", backup]),
      ]);
      assert.deepEqual([words.code, json.code, usage.code], [1, 1, 2]);
      assert.match(
        words.stdout,
        /^damaged: 1\.9\.2 images\/.*\n.*checksum\n.*To do: .*send the image again/m,
      );
      assert.deepEqual(JSON.parse(json.stdout).findings.map(({ file }) => file).sort(), keys);
    });
  },
);
