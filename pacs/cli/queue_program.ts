import type { Command } from "commander";
import { examples, withArchiveFlags } from "./program_parts.ts";

export function addQueueCommands(program: Command): void {
  const commands = () => import("./queue_commands.ts");
  const queue = program.command("queue").description("see, retry and cancel what waits to be sent");
  const command = (name: string, description: string) =>
    withArchiveFlags(queue.command(name).description(description))
      .option("--lane <name>", "only the jobs for this destination")
      .option("--kind <kind>", "only the jobs of this kind, such as forward or webhook")
      .option("--json", "print the result as JSON");

  command("list", "show what waits for each destination, and the jobs that fail")
    .option("--all", "also list the jobs that have not failed")
    .option("--limit <number>", "how many jobs to list", "20")
    .option("--after <id>", "list the jobs after this one")
    .addHelpText("after", examples("queue list", "queue list --lane CLOUD --all --limit 100"))
    .action(async (flags) => await (await commands()).list(flags));
  command("retry", "try jobs again now; by default all")
    .argument("[ids...]", "only these jobs")
    .addHelpText("after", examples("queue retry", "queue retry --lane CLOUD", "queue retry 17 18"))
    .action(async (ids, flags) => await (await commands()).retry(ids, flags));
  command("cancel", "give up on some jobs, or on a lane's; the images stay in the archive")
    .argument("[ids...]", "only these jobs")
    .option("--failing", "only the jobs whose last attempt failed")
    .addHelpText("after", examples("queue cancel 17", "queue cancel --lane CLOUD --failing"))
    .action(async (ids, flags) => await (await commands()).cancel(ids, flags));
}
