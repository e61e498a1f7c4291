import type { Command } from "commander";
import { examples, withArchiveFlags } from "./program_parts.ts";

export function addMaintenanceCommands(program: Command): void {
  const commands = () => import("./maintenance_commands.ts");
  const command = (name: string, description: string) =>
    withArchiveFlags(program.command(name).description(description)).option(
      "--json",
      "print the result as JSON",
    );

  command("verify", "check an archive's files, checksums and index; changes nothing")
    .option("--quick", "go by names and sizes, without checksums")
    .addHelpText("after", examples("verify", "verify --quick --data /mnt/backup/gantry"))
    .action(async (flags) => await (await commands()).verify(flags));
  command("reindex", "rebuild a stopped archive's index of images from its files")
    .addHelpText("after", examples("reindex", "reindex --config gantry.jsonc"))
    .action(async (flags) => await (await commands()).reindex(flags));
  command("backup", "bring a copy of an archive up to date, while its server runs")
    .argument("<folder>", "a new or empty folder, or an earlier backup")
    .option("--prune", "erase the files of deleted images, which the backup otherwise keeps in removed/")
    .addHelpText("after", examples("backup /mnt/backup/gantry", "backup /mnt/backup/gantry --prune"))
    .action(async (folder, flags) => await (await commands()).backup(folder, flags));
  command("migrate", "move a stopped archive to PostgreSQL, S3 or a shared folder; safe to repeat")
    .option("--to-db <url>", "the postgres:// address of an empty database")
    .option("--to-storage <place>", "the s3:// address of an empty prefix, or an empty folder")
    .option("--files-only", "copy the files ahead, while the server still runs")
    .addHelpText(
      "after",
      examples(
        "migrate --to-db postgres://gantry@db/gantry --to-storage s3://images/gantry",
        "migrate --to-storage /mnt/shared/gantry",
      ),
    )
    .action(async (flags) => await (await commands()).migrate(flags));
}
