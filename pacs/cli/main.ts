/**
 * The `gantry` command. Run it with `--help`.
 *
 * @module
 */
import { CommanderError } from "commander";
import { complain, credentialHint, Exit, exitCodeOf, reasonOf } from "./output.ts";
import { createProgram } from "./program.ts";

if (import.meta.main) {
  let flags = {};
  try {
    await createProgram().hook("preAction", (_, command) => void (flags = command.opts())).parseAsync(
      Deno.args,
      { from: "user" },
    );
  } catch (error) {
    // Commander has printed its own complaint, or the help.
    if (error instanceof CommanderError) Deno.exit(error.exitCode === 0 ? Exit.ok : Exit.usage);
    if (Deno.env.get("GANTRY_DEBUG")) console.error(error);
    else complain(reasonOf(error) + credentialHint(error, flags));
    Deno.exit(exitCodeOf(error));
  }
}
