// Debian has no MongoDB. This is the wire-compatible server inside @push.rocks/smartmongo 2.2.0, run on Node.
// Only what that server imports is installed, and no install script runs: the package's other half would
// download MongoDB itself.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { runToEnd, type Server, startServer } from "#testing/servers";

export const MONGO = ["node", "npm", "tar"];

const IMPORTS = [
  "@push.rocks/smartfs@1.5.0",
  "@push.rocks/smartpath@5.1.0",
  "@push.rocks/smartpromise@4.2.3",
  "@push.rocks/smartrx@3.0.10",
  "bson@6.10.4",
  "mingo@7.2.7",
];

const MAIN = `import { CongoServer } from "./package/dist_ts/congodb/index.js";
await new CongoServer({ host: "127.0.0.1", port: Number(process.argv[2]) }).start();
console.log("ready");`;

export async function startMongo(): Promise<Server> {
  const cwd = fileURLToPath(new URL("../../.cache/peers/smartmongo-2.2.0", import.meta.url));
  const main = join(cwd, "main.mjs");
  if (!existsSync(main)) {
    Deno.mkdirSync(cwd, { recursive: true });
    Deno.writeTextFileSync(join(cwd, "package.json"), '{ "private": true }');
    await runToEnd(["npm", "install", "--ignore-scripts", "--no-audit", ...IMPORTS], { cwd });
    await runToEnd(["npm", "pack", "@push.rocks/smartmongo@2.2.0"], { cwd });
    await runToEnd(["tar", "xzf", "push.rocks-smartmongo-2.2.0.tgz"], { cwd });
    Deno.writeTextFileSync(main, MAIN);
  }
  return await startServer({
    command: ({ port }) => ["node", main, `${port}`],
    url: (port) => `mongodb://127.0.0.1:${port}/app?directConnection=true`,
    ready: /ready/,
    stopSignal: "SIGKILL",
  });
}
