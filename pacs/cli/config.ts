import { loadSettings } from "../server/configuration.ts";
import { hideSecrets } from "../server/hide_secrets.ts";
import { print } from "./output.ts";

export async function printConfig(flags: { config?: string; json?: boolean }): Promise<void> {
  print(JSON.stringify(hideSecrets(await loadSettings(flags)), null, flags.json ? 0 : 2));
}
