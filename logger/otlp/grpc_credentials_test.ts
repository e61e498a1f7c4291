import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Server, ServerCredentials } from "npm:@grpc/grpc-js@^1.14.5";
import { denoArgs, needs, startProcess, tempDir } from "#testing";

const SENDER = new URL("../testdata/grpc_sender.ts", import.meta.url);
const LEAF = "-addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost";

function certify(cwd) {
  function openssl(words) {
    const { success, stderr } = new Deno.Command("openssl", { args: words.split(" "), cwd }).outputSync();
    assert(success, new TextDecoder().decode(stderr));
  }
  const by = (issuer) => `-CA ${issuer}.pem -CAkey ${issuer}.key`;
  const key = (name) => `-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ${name}.key`;
  const make = (name, more) => openssl(`req -x509 ${key(name)} -out ${name}.pem -subj /CN=${name} ${more}`);
  make("authority", "-days 2");
  make("impostor", "-subj /CN=authority");
  make("genuine", `${by("authority")} ${LEAF}`);
  make("elsewhere", `${by("authority")} -addext basicConstraints=CA:FALSE`);
  make("malformed", `${by("elsewhere")} ${LEAF}`);
  // Version 3 throughout: its issuer is no authority, and is sent with a byte too many.
  const issuer = Buffer.from(Deno.readTextFileSync(`${cwd}/elsewhere.pem`).split("-----")[2], "base64");
  const text = Buffer.from([...issuer, 0]).toString("base64");
  const pem = `-----BEGIN CERTIFICATE-----\n${text}\n-----END CERTIFICATE-----\n`;
  Deno.writeTextFileSync(`${cwd}/malformed.pem`, pem, { append: true });
  // Before OpenSSL 3.2, a request that is signed without extensions gives version 1.
  openssl(`req -new ${key("old")} -subj /CN=localhost -out request`);
  openssl(`x509 -req -in request ${by("impostor")} -out old.pem`);
}

needs("openssl")("gRPC over TLS", async (t) => {
  using folder = tempDir();
  certify(folder.path);
  const read = (file) => Buffer.from(Deno.readFileSync(`${folder.path}/${file}`));

  async function exportTo(name, variables = {}) {
    const keys = [];
    const server = new Server();
    const path = "/opentelemetry.proto.collector.logs.v1.LogsService/Export";
    server.addService({ method: { path, requestDeserialize: String, responseSerialize: Buffer.from } }, {
      method({ metadata }, respond) {
        keys.push(...metadata.get("x-key"));
        respond(null, []);
      },
    });
    const mutual = "OTEL_EXPORTER_OTLP_CLIENT_KEY" in variables;
    const identity = { cert_chain: read(`${name}.pem`), private_key: read(`${name}.key`) };
    const credentials = ServerCredentials.createSsl(
      read("authority.pem"),
      [identity],
      mutual,
    );
    const port = await new Promise((resolve, reject) => {
      server.bindAsync("127.0.0.1:0", credentials, (error, port) => error ? reject(error) : resolve(port));
    });
    await using sender = startProcess(denoArgs(SENDER, [`https://localhost:${port}`]), {
      cwd: folder.path,
      env: { OTEL_EXPORTER_OTLP_CERTIFICATE: "authority.pem", no_grpc_proxy: "localhost", ...variables },
    });
    await sender.status;
    server.forceShutdown();
    return { keys, output: sender.output };
  }

  await t.step("reaches a genuine collector, with a client's certificate", async () => {
    const client = {
      OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE: "elsewhere.pem",
      OTEL_EXPORTER_OTLP_CLIENT_KEY: "elsewhere.key",
    };
    assert.deepEqual(await exportTo("genuine", client), { keys: ["secret"], output: "" });
  });

  for (
    const [name, message] of Object.entries({
      old: /RECORDS_DROPPED.*certificate is not trusted/,
      malformed: /RECORDS_DROPPED.*no trusted authority signed it/,
      elsewhere: /RECORDS_DROPPED.*does not match/,
    })
  ) {
    await t.step(`sends nothing to a collector whose certificate is ${name}`, async () => {
      const { keys, output } = await exportTo(name);
      assert.deepEqual(keys, []);
      assert.match(output, message);
    });
  }

  await t.step("does not fall back on other authorities when the file is missing", async () => {
    const { keys, output } = await exportTo("genuine", {
      OTEL_EXPORTER_OTLP_LOGS_CERTIFICATE: "missing.pem",
    });
    assert.deepEqual(keys, []);
    assert.match(output, /OTEL_EXPORTER_OTLP_LOGS_CERTIFICATE cannot be read/);
  });
});
