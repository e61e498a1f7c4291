import { Argument, type Command, Option } from "commander";
import { ROLES } from "../web/roles.ts";
import { examples, withArchiveFlags } from "./program_parts.ts";

const PASSWORD = "\nThe password is asked for, or read from standard input.";

function subcommand(parent: Command, name: string, description: string): Command {
  return withArchiveFlags(parent.command(name).description(description)).option(
    "--json",
    "print the result as JSON",
  );
}

export function addUserCommands(program: Command): void {
  const commands = () => import("./user_commands.ts");
  const role = () => new Option("--role <role>", "what it may do").choices(ROLES).makeOptionMandatory();

  const user = program.command("user").description("manage who may log in; a running server follows at once");
  subcommand(user, "add", "add a user").argument("<name>").addOption(role())
    .addHelpText(
      "after",
      PASSWORD + examples("user add admin --role admin", "user add viewer --role read < password.txt"),
    )
    .action(async (name, flags) => await (await commands()).addUser(name, flags));
  subcommand(user, "list", "list the users")
    .addHelpText("after", examples("user list"))
    .action(async (flags) => await (await commands()).listUsers(flags));
  subcommand(user, "remove", "remove a user").argument("<name>")
    .option("--force", "even the last admin")
    .addHelpText("after", examples("user remove viewer"))
    .action(async (name, flags) => await (await commands()).removeUser(name, flags));
  subcommand(user, "password", "give a user a new password, and end their sessions").argument("<name>")
    .addHelpText("after", PASSWORD + examples("user password admin"))
    .action(async (name, flags) => await (await commands()).setPassword(name, flags));
  subcommand(user, "role", "give a user another role").argument("<name>")
    .addArgument(new Argument("<role>").choices(ROLES))
    .option("--force", "even if no admin is left")
    .addHelpText("after", examples("user role viewer write"))
    .action(async (name, role, flags) => await (await commands()).setRole(name, { ...flags, role }));

  const token = program.command("token").description("manage the tokens that programs log in with");
  subcommand(token, "add", "make a token, and print it this once").argument("<name>").addOption(role())
    .option("--expires <date>", "when it ends: a date, or a time with its zone (default: never)")
    .addHelpText(
      "after",
      examples("token add prometheus --role read", "token add import --role write --expires 2040-12-31"),
    )
    .action(async (name, flags) => await (await commands()).addToken(name, flags));
  subcommand(token, "list", "list the tokens, without their secrets")
    .addHelpText("after", examples("token list"))
    .action(async (flags) => await (await commands()).listTokens(flags));
  subcommand(token, "remove", "remove a token").argument("<name>")
    .addHelpText("after", examples("token remove prometheus"))
    .action(async (name, flags) => await (await commands()).removeToken(name, flags));
}
