// `deno task bench [NAME [ARGUMENTS]]` runs one module's benchmark, or all of them in turn.
import { fileURLToPath } from "node:url";

const MODULES = ["thread", "logger", "net", "db", "pacs"];
/** These take minutes, and run only by name. */
const LONG: Record<string, string> = { scale: "pacs/bench/scale.ts" };
const NAMES = [...MODULES, ...Object.keys(LONG)];
const [name, ...rest] = Deno.args;
if (name !== undefined && !NAMES.includes(name)) {
  console.error(`Cannot run benchmark "${name}": the names are ${NAMES.join(", ")}`);
  Deno.exit(2);
}
for (const module of name ? [name] : MODULES) {
  const script = fileURLToPath(new URL(`../${LONG[module] ?? `${module}/bench/main.ts`}`, import.meta.url));
  const { code } = await new Deno.Command(Deno.execPath(), { args: ["run", "-A", script, ...rest] })
    .spawn().status;
  if (code !== 0) Deno.exit(code);
}
