import { type Command, Option } from "commander";
import { flagFor } from "../server/configuration.ts";
import { DEFAULTS, type Settings } from "../server/settings.ts";
import { examples, repeated, withArchiveFlags } from "./program_parts.ts";

/** The settings that have a flag, by heading. Secrets have none, as every user can see a process's arguments. */
const FLAGS: Record<string, [key: keyof Settings, value: string, help: string][]> = {
  "Listening:": [
    ["aet", "<title>", "the archive's AE title"],
    ["host", "<address>", "the address to listen on; 0.0.0.0 is all"],
    ["port", "<number>", "the DICOM port"],
    ["httpHost", "<address>", "the address for HTTP (default: --host)"],
    ["httpPort", "<number>", "the HTTP port"],
    ["publicUrl", "<url>", "where users reach the page, if that is through a proxy"],
    ["trustedProxies", "<address>", "a balancer, which names the callers that it passes on; may be repeated"],
    ["viewer", "<folder>", "a build of OHIF, to be served at /viewer/"],
  ],
  "Access:": [
    ["peers", "<AET=HOST:PORT>", "an application that may query, and be sent to; may be repeated"],
    ["strangerRights", "<rights>", "what other DICOM callers may do: some of store,query,retrieve, or none"],
    ["checkCalledAet", "", "reject an association that is addressed to another title"],
    ["requireIdentity", "", "reject an association without a user's password or token"],
    ["anonymousRole", "<role>", "what HTTP callers may do without a login: none, read, write or admin"],
    ["origins", "<url>", "another site whose pages may use the archive; may be repeated"],
    ["audit", "<folder>", "the audit log's folder (default: audit in --data)"],
    ["auditKey", "<file>", "the audit log's key (default: key in its folder)"],
  ],
  "TLS, from PEM files:": [
    ["tlsCert", "<file>", "the certificate that turns DICOM over TLS on"],
    ["tlsKey", "<file>", "its key"],
    ["tlsCa", "<file>", "the authorities of peers, who must then show a certificate"],
    ["tlsPort", "<number>", "the port for DICOM over TLS"],
    ["tlsOnly", "", "leave the plain DICOM port closed"],
    ["httpsCert", "<file>", "the certificate that turns HTTP into HTTPS"],
    ["httpsKey", "<file>", "its key"],
  ],
  "Workflow (forwarding rules stand in the configuration file):": [
    ["stableSeconds", "<number>", "how long a study must be quiet to be stable"],
    ["webhook", "<url>", "an address that is told of each stable study"],
  ],
  "Limits and the log:": [
    ["maxAssociations", "<number>", "how many associations at once"],
    ["maxRequests", "<number>", "how many HTTP requests at once"],
    ["maxUploadMegabytes", "<number>", "the largest HTTP upload"],
    ["idleSeconds", "<number>", "how long a caller may be silent"],
    ["drainSeconds", "<number>", "how long a stop waits for work in progress"],
    ["logLevel", "<level>", "trace, debug, info, warn, error or critical"],
    ["logFile", "<file>", "also write the log here, as JSON lines"],
  ],
};

/** Adds the settings' flags, and gives what reads them back under the settings' keys. */
function addSettingFlags(command: Command): () => object {
  const names = new Map<string, string>();
  for (const [heading, flags] of Object.entries(FLAGS)) {
    for (const [key, value, help] of flags) {
      const fallback = DEFAULTS[key];
      const shown = typeof fallback === "string" || typeof fallback === "number"
        ? ` (default: ${fallback})`
        : "";
      const option = new Option(`${flagFor(key)} ${value}`.trim(), help + shown).helpGroup(heading);
      command.addOption(Array.isArray(fallback) ? option.argParser(repeated) : option);
      names.set(option.attributeName(), key);
    }
  }
  return () =>
    Object.fromEntries(
      Object.entries(command.opts()).map(([name, value]) => [names.get(name) ?? name, value]),
    );
}

export function addServerCommands(program: Command): void {
  const serve = withArchiveFlags(program.command("serve").description("run the archive"));
  const serveFlags = addSettingFlags(serve);
  serve.addHelpText(
    "after",
    examples(
      "serve",
      "serve --data /srv/images --host 0.0.0.0 --peer VIEWER=192.0.2.7:11112",
      "serve --config gantry.jsonc",
    ),
  ).action(async () => await (await import("./serve.ts")).serve(serveFlags()));

  const config = withArchiveFlags(
    program.command("config").description("print the settings that `serve` would run with, secrets hidden"),
  );
  const configFlags = addSettingFlags(config);
  config.option("--json", "on one line").addHelpText("after", examples("config --config gantry.jsonc"))
    .action(async () => await (await import("./config.ts")).printConfig(configFlags()));

  const audit = program.command("audit").description("check and read the audit log");
  const reader = (name: string, description: string) =>
    withArchiveFlags(audit.command(name).description(description))
      .option("--audit <folder>", "the audit log's folder (default: audit in --data)")
      .option("--audit-key <file>", "its key (default: key in its folder)")
      .option(
        "--after <CHAIN:N:MAC>",
        "the last entry of files that were moved away; may be repeated",
        repeated,
      )
      .option("--json", "print JSON");
  reader("verify", "check that no entry was changed, removed or reordered")
    .option(
      "--head <CHAIN:N:MAC>",
      "an entry that the log is known to have reached; may be repeated",
      repeated,
    )
    .addHelpText("after", examples("audit verify --data /srv/images"))
    .action(async (flags) => await (await import("./audit_commands.ts")).verify(flags));
  reader("list", "print the entries in the order of their times")
    .argument("[words...]", "only entries that hold all of these, such as a user or a study's UID")
    .option("--since <time>", "only from this day or time on, in ISO 8601")
    .addHelpText("after", examples("audit list retrieve 1.2.3 --since 2026-01-31"))
    .action(async (words, flags) => await (await import("./audit_commands.ts")).list(words, flags));
}
