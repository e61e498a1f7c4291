import { Command, Option } from "commander";
import { VERSION } from "../web/version.ts";
import { DEFAULTS } from "../server/settings.ts";
import { addMaintenanceCommands } from "./maintenance_program.ts";
import { examples, withArchiveFlags } from "./program_parts.ts";
import { addQueueCommands } from "./queue_program.ts";
import { addServerCommands } from "./server_program.ts";
import { addUserCommands } from "./user_program.ts";
import { addWorklistCommands } from "./worklist_program.ts";

// Each command's code is loaded when it runs, so that none waits for another's.

function addClientCommands(program: Command): void {
  const commands = () => import("./client_commands.ts");
  const withClientFlags = (command: Command) =>
    command
      .addOption(
        new Option("--peer <AET=HOST:PORT>", "the peer, in place of the next three").conflicts([
          "aet",
          "host",
          "port",
        ]),
      )
      .addOption(new Option("--aet <title>", "the peer's AE title").default(DEFAULTS.aet, DEFAULTS.aet))
      .addOption(new Option("--host <address>", "the peer's host").default(DEFAULTS.host, DEFAULTS.host))
      .option("--port <number>", "the peer's port", String(DEFAULTS.port))
      .option("--calling-aet <title>", "our own AE title", "GANTRY_CLI")
      .option("--tls", "use TLS, as each of the next three does")
      .option("--tls-ca <file>", "the authorities to trust, in place of the system's")
      .option("--tls-cert <file>", "our certificate, if the peer asks for one")
      .option("--tls-key <file>", "its key")
      .option("--user <name>", "a user identity, whose password is in GANTRY_PASSWORD")
      .option("--timeout <seconds>", "how long the peer may be silent", "120")
      .option("--json", "print the result as JSON");
  const client = (name: string, description: string) =>
    withClientFlags(program.command(name).description(description));
  const choice = (flag: string, description: string, choices: string[]) => {
    const option = new Option(flag, description).choices(choices);
    const check = option.parseArg!;
    return option.argParser((value) =>
      check(choices.find((one) => one.toLowerCase() === value.toLowerCase()) ?? value, undefined)
    );
  };
  const query = (name: string, description: string) =>
    client(name, description)
      .addOption(choice("--level <level>", "what to look for", ["PATIENT", "STUDY", "SERIES", "IMAGE"]))
      .addOption(choice("--model <root>", "the information model", ["study", "patient"]));

  client("echo", "check that a peer answers")
    .addHelpText("after", examples("echo", "echo --peer PACS=192.0.2.5:104"))
    .action(async (flags) => await (await commands()).echo(flags));
  client("store", "send files to a peer, each in its own transfer syntax")
    .argument("<paths...>", "files, folders or DICOMDIRs")
    .addHelpText("after", examples("store sample-study", "store /media/cdrom --peer PACS=192.0.2.5:104"))
    .action(async (paths, flags) => await (await commands()).store(paths, flags));
  query("find", "search a peer; studies by default")
    .argument("[keys...]", "Keyword=value to match, or Keyword to show")
    .option("--split-days <number>", "ask for a StudyDate range in parts, for a peer that caps its answers")
    .option("--character-set <term>", "for a peer whose answers declare none, such as 'ISO_IR 144'")
    .addHelpText(
      "after",
      examples(
        "find",
        "find 'PatientName=sample*' StudyDate=20240101- AccessionNumber",
        "find --level series StudyInstanceUID=1.2.3 --json",
      ),
    )
    .action(async (keys, flags) => await (await commands()).find(keys, flags));
  query("move", "have a peer send images to another application")
    .argument(
      "<keys...>",
      "PatientID, StudyInstanceUID, SeriesInstanceUID or SOPInstanceUID, as Keyword=value",
    )
    .requiredOption("--to <title>", "the destination's AE title, which the peer must know")
    .addHelpText("after", examples("move StudyInstanceUID=1.2.3 --to VIEWER"))
    .action(async (keys, flags) => await (await commands()).move(keys, flags));
  query("get", "fetch images from a peer into a folder")
    .argument(
      "<keys...>",
      "PatientID, StudyInstanceUID, SeriesInstanceUID or SOPInstanceUID, as Keyword=value",
    )
    .option("--out <folder>", "where to save them", ".")
    .addHelpText("after", examples("get PatientID=SAMPLE --out images"))
    .action(async (keys, flags) => await (await commands()).get(keys, flags));
  addWorklistCommands(program, withClientFlags);
}

function addFileCommands(program: Command): void {
  program.command("sample").description("write a synthetic CT study")
    .argument("[folder]", "where to write it", "sample-study")
    .option("--slices <number>", "how many slices", "40")
    .option("--json", "print the result as JSON")
    .addHelpText("after", examples("sample", "sample big-study --slices 300"))
    .action(async (folder, flags) => await (await import("./sample.ts")).sample(folder, flags));
  program.command("dump").description("print the elements of a file")
    .argument("<file>")
    .option("--json", "print the data set as one DICOM JSON object")
    .option("--no-bulk", "with --json, leave out binary values, such as the pixels")
    .addHelpText("after", examples("dump image.dcm", "dump --json --no-bulk image.dcm"))
    .action(async (file, flags) => await (await import("./dump.ts")).dump(file, flags));
  program.command("convert").description("write a file in another transfer syntax, or as PNG or JSON")
    .argument("<input>", "a DICOM file, or DICOM JSON (.json)")
    .argument("<output>", ".png for a picture, .json for DICOM JSON, anything else for a DICOM file")
    .option(
      "--transfer-syntax <name>",
      "explicit, implicit, deflate, big-endian, rle, jpeg-ls, jpeg-2000, or a UID (default: explicit)",
    )
    .option("--frame <number>", "for a picture: which frame, from 1 (default: 1)")
    .option("--window <centre,width>", "for a picture: in place of the file's window; or auto")
    .option("--force", "replace the output if it exists")
    .option("--json", "print the result as JSON")
    .addHelpText(
      "after",
      examples(
        "convert in.dcm out.dcm --transfer-syntax jpeg-ls",
        "convert in.dcm out.png --window 40,400",
        "convert in.dcm out.json",
      ),
    )
    .action(async (input, output, flags) =>
      await (await import("./convert.ts")).convert({ input, output }, flags)
    );
  withArchiveFlags(
    program.command("import").description("add files to an archive whose server is stopped; safe to repeat"),
  )
    .argument("<paths...>", "files, folders or DICOMDIRs")
    .option("--json", "print the result as JSON")
    .addHelpText("after", examples("import /media/cdrom", "import old-images --data /srv/images"))
    .action(async (paths, flags) => await (await import("./archive_commands.ts")).importFiles(paths, flags));
  withArchiveFlags(
    program.command("export").description("copy images out of an archive, as STUDY/SERIES/INSTANCE.dcm"),
  )
    .argument("[keys...]", "Keyword=value to match; with none, everything")
    .requiredOption("--out <folder>", "where to write them")
    .option("--json", "print the result as JSON")
    .addHelpText(
      "after",
      examples("export PatientID=SAMPLE --out images", "export StudyDate=20240101-20241231 --out 2024"),
    )
    .action(async (keys, flags) => await (await import("./archive_commands.ts")).exportFiles(keys, flags));
}

export function createProgram(): Command {
  const program = new Command("gantry").description("A DICOM archive, and tools for DICOM files and peers.")
    .version(VERSION).exitOverride()
    .addHelpText(
      "after",
      "\nExit codes: 0 done, 1 failed in whole or in part, 2 wrong usage, 3 no association, 130 interrupted.",
    );
  addServerCommands(program);
  addUserCommands(program);
  addQueueCommands(program);
  addClientCommands(program);
  addFileCommands(program);
  addMaintenanceCommands(program);
  // Commander's own `help` stops at the first word.
  program.helpCommand(false).command("help").description("display help for a command").argument(
    "[command...]",
  )
    .action((names: string[]) =>
      names.reduce(
        (parent, name) =>
          parent.commands.find((one) => one.name() === name) ??
            parent.error(`error: unknown command '${name}'`),
        program,
      ).help()
    );
  return program;
}
