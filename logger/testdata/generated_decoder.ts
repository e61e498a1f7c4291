// OpenTelemetry's last generated decoder is in a package whose peers cannot be installed beside the exporter's.
// The file itself needs only protobuf.js, so another process fetches the package, and this one runs the file.
import protobuf from "npm:protobufjs@^7.5.0/minimal.js";
import { runToEnd } from "#testing/servers";

const FILE = "npm:@opentelemetry/otlp-transformer@0.208.0/build/src/generated/root.js";
const locate = `import "${FILE}"; console.log(import.meta.resolve("${FILE}"));`;
const url = await runToEnd(["deno", "eval", "--quiet", "--no-config", "--no-lock", locate]);

const module = { exports: {} };
const run = new Function("require", "module", "exports", Deno.readTextFileSync(new URL(url.trim())));
run(() => protobuf, module, module.exports);
export const generated = module.exports;
