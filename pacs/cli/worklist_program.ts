import type { Command } from "commander";
import { examples, withArchiveFlags } from "./program_parts.ts";

/** `withClientFlags` adds the flags that name a peer. */
export function addWorklistCommands(program: Command, withClientFlags: (command: Command) => Command): void {
  const commands = () => import("./worklist_commands.ts");
  const clients = () => import("./worklist_client_commands.ts");
  const worklist = program.command("worklist").description("schedule examinations for devices to fetch");
  const local = (name: string, description: string) =>
    withArchiveFlags(worklist.command(name).description(description)).option(
      "--json",
      "print the result as JSON",
    );

  local("add", "schedule a step; it needs a patient's name and ID, a modality and a date")
    .argument("[attributes...]", "Keyword=value")
    .option("--file <file>", "JSON with the attributes by keyword, which those on the command line override")
    .addHelpText(
      "after",
      examples(
        "worklist add PatientName=Sample^Patient PatientID=1234 Modality=CT ScheduledProcedureStepStartDate=2030-01-31",
        "worklist add --file order.json ScheduledStationAETitle=CT1",
      ),
    )
    .action(async (attributes, flags) => await (await commands()).add(attributes, flags));
  local("set", "change some attributes of an entry, or its status")
    .argument("<id>", "as `worklist list` shows it")
    .argument("[attributes...]", "Keyword=value, or Keyword= to clear it")
    .option("--file <file>", "JSON with the attributes by keyword, which those on the command line override")
    .option("--replace", "drop the attributes that are not given")
    .addHelpText("after", examples("worklist set 5f0c2a9be1d34770 ScheduledProcedureStepStatus=ARRIVED"))
    .action(async (id, attributes, flags) => await (await commands()).set(id, attributes, flags));
  local("list", "show the entries that are not closed, in the order of their start")
    .argument("[keys...]", "Keyword=value to match")
    .option("--all", "also the completed, discontinued and canceled ones")
    .addHelpText("after", examples("worklist list", "worklist list --all 'PatientName=sample*' Modality=CT"))
    .action(async (keys, flags) => await (await commands()).list(keys, flags));
  local("remove", "remove entries")
    .argument("<ids...>", "as `worklist list` shows them")
    .addHelpText("after", examples("worklist remove 5f0c2a9be1d34770"))
    .action(async (ids, flags) => await (await commands()).remove(ids, flags));
  local("import", "add or update entries from the .wl files of DCMTK or Orthanc; safe to repeat")
    .argument("<paths...>", "files, or folders to search for .wl files")
    .addHelpText("after", examples("worklist import /var/lib/orthanc/worklists"))
    .action(async (paths, flags) => await (await commands()).importFiles(paths, flags));
  withClientFlags(worklist.command("query").description("ask a peer for its worklist, as a device would"))
    .argument("[keys...]", "Keyword=value to match, or Keyword to show")
    .option("--character-set <term>", "for a peer whose answers declare none, such as 'ISO_IR 144'")
    .addHelpText(
      "after",
      examples("worklist query", "worklist query --peer RIS=192.0.2.5:104 Modality=MR PatientBirthDate"),
    )
    .action(async (keys, flags) => await (await clients()).query(keys, flags));

  withClientFlags(program.command("commit").description("ask a peer to confirm that it keeps files safe"))
    .argument("<paths...>", "files, folders or DICOMDIRs that the peer has been sent")
    .option("--listen-port <number>", "for a peer that calls back: the port that it knows --calling-aet by")
    .option("--listen-tls", "listen with TLS, by --tls-cert and --tls-key")
    .option("--listen-host <address>", "the address to listen on; 0.0.0.0 is all", "127.0.0.1")
    .addHelpText(
      "after",
      examples(
        "commit sample-study",
        "commit sample-study --peer PACS=192.0.2.5:104 --listen-host 0.0.0.0 --listen-port 11113",
      ),
    )
    .action(async (paths, flags) => await (await clients()).commit(paths, flags));
}
