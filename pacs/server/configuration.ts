import { dirname, resolve } from "node:path";
import type { Node, ParseError } from "jsonc-parser";
import { decodeTextFile } from "../files/text_file.ts";
import { checkKeys, editDistance, nearest, path as pathCheck, ServerError } from "./checks.ts";
import { CHECKS, checkSettings, completeSettings, type Settings } from "./settings.ts";

const MAX_FILE_SIZE = 1 << 20;

function repeatedKey(node: Node): Node | undefined {
  const keys = node.type === "object" ? node.children!.map((property) => property.children![0]) : [];
  const seen = new Set<string>();
  return keys.find((key) => seen.size === seen.add(key.value).size) ??
    node.children?.map(repeatedKey).find(Boolean);
}

async function parseFile(path: string): Promise<unknown> {
  const { size } = await Deno.stat(path);
  if (size > MAX_FILE_SIZE) throw new Error(`it has ${size} bytes, limit is ${MAX_FILE_SIZE}`);
  const text = decodeTextFile(await Deno.readFile(path));
  const errors: ParseError[] = [];
  const { getNodeValue, parseTree, printParseErrorCode } = await import("jsonc-parser");
  const tree = parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  const at = (offset: number) => {
    const lines = text.slice(0, offset).split(/\r\n?|\n/);
    return `at line ${lines.length}, column ${lines.at(-1)!.length + 1}`;
  };
  if (errors.length) {
    const code = printParseErrorCode(errors[0].error);
    const words = code.replace(/(?<=[a-z])(?=[A-Z])/g, " ").toLowerCase();
    throw new Error(
      `${words} ${at(errors[0].offset)}${
        code === "InvalidEscapeCharacter" ? "; write each backslash twice" : ""
      }`,
    );
  }
  if (!tree) return {};
  if (tree.type !== "object") throw new Error("it must hold one JSON object");
  const repeated = repeatedKey(tree);
  if (repeated) {
    throw new Error(`the key ${JSON.stringify(repeated.value)} stands a second time ${at(repeated.offset)}`);
  }
  return getNodeValue(tree);
}

async function fromFile(path: string): Promise<Partial<Settings>> {
  const given = await parseFile(path).catch((cause) => {
    const reason = cause instanceof Deno.errors.NotFound ? "there is no such file" : cause.message;
    throw new ServerError("INVALID_SETTING", `Cannot read the configuration ${path}: ${reason}`, { cause });
  }) as object;
  let settings: Partial<Settings>;
  try {
    checkKeys(given, { known: Object.keys(CHECKS), name: "the file" });
    settings = checkSettings(given, (key) => key);
  } catch (cause) {
    throw new ServerError("INVALID_SETTING", `${path}: ${(cause as Error).message}`, { cause });
  }
  // A service's working folder is rarely where its administrator thinks.
  const anchor = (object: object, keys: string[]) => {
    for (const [key, value] of Object.entries(object)) {
      if (!keys.includes(key) || /^\w{2,}:\/\//.test(value)) continue;
      Object.assign(object, { [key]: resolve(dirname(path), value) });
    }
  };
  anchor(settings, Object.entries(CHECKS).filter(([, check]) => check === pathCheck).map(([key]) => key));
  for (const { tls } of settings.peers ?? []) if (typeof tls === "object") anchor(tls, ["ca", "cert", "key"]);
  return settings;
}

function words(key: string, separator: string): string {
  return key.replace(/(?=[A-Z])/g, separator);
}

/** A list's flag gives one member, and is repeated for more. */
export function flagFor(key: string): string {
  const singular = { peers: "peer", origins: "origin", trustedProxies: "trustedProxy" }[key];
  return `--${words(singular ?? key, "-").toLowerCase()}`;
}

const PREFIX = "GANTRY_";

function variable(key: string): string {
  return PREFIX + words(key, "_").toUpperCase();
}

/** Refuses a variable that is nearly a setting's. Others are not ours to judge: Kubernetes makes some of its own. */
function checkVariables(): void {
  if (Deno.permissions.querySync({ name: "env" }).state !== "granted") return;
  const known = [...Object.keys(CHECKS), "config"].map(variable);
  for (const [name, value] of Object.entries(Deno.env.toObject())) {
    if (!value || !name.startsWith(PREFIX) || known.includes(name.toUpperCase())) continue;
    const meant = nearest(name, known);
    if (editDistance(name.toUpperCase(), meant) > Math.max(1, (name.length - PREFIX.length) / 4)) continue;
    throw new ServerError("INVALID_SETTING", `Cannot use ${name}: it is unknown; the nearest is ${meant}`);
  }
}

/** A repeated flag adds to its list: to name one more peer must not shut out the rest, nor lift a peer's limits. */
function withFlags(below: Partial<Settings>, flags: Partial<Settings>): Partial<Settings> {
  const settings = { ...below, ...flags };
  for (const key of ["origins", "trustedProxies"] as const) {
    if (below[key] && flags[key]) settings[key] = [...new Set([...below[key], ...flags[key]])];
  }
  if (below.peers && flags.peers) {
    const byTitle = Map.groupBy([...below.peers, ...flags.peers], ({ aeTitle }) => aeTitle);
    settings.peers = Array.from(byTitle.values(), ([first, second]) => ({ ...first, ...second }));
  }
  return settings;
}

/** The settings in force: the defaults, then the file, then `GANTRY_` variables, then flags. */
export async function loadSettings(
  { config, ...flags }: { config?: string } & { [K in keyof Settings]?: unknown },
): Promise<Settings> {
  checkVariables();
  const environment = Object.fromEntries(
    Object.keys(CHECKS).map((key) => [key, Deno.env.get(variable(key)) || undefined]),
  );
  const path = config ?? Deno.env.get("GANTRY_CONFIG");
  const below = { ...path ? await fromFile(path) : {}, ...checkSettings(environment, variable) };
  return completeSettings(withFlags(below, checkSettings(flags, flagFor)));
}
