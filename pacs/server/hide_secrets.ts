import { CHECKS, type Settings } from "./settings.ts";

const HIDDEN = "***";
/** The parameters of an address that are known to hold no secret. */
const OPEN_PARAMETERS =
  /^(host|port|user|dbname|ssl(mode|rootcert|cert|key)|application_name|endpoint|region|path_?style)$/i;

/**
 * By pattern, since an address with a mistake in it holds a password too. A user's name, a password and a parameter
 * may each hold an `@`, so whatever is a secret in any reading is hidden.
 */
export function hideInAddress(address: string): string {
  if (!address.includes("://")) return address;
  const secrets = [...address.matchAll(/[?&]([^=&?]*)=([^&]*)/dg)]
    .filter(([, name]) => !OPEN_PARAMETERS.test(name)).map(({ indices }) => indices![2]!);
  const password = /:\/\/[^:]*:([^]*)@/d.exec(address);
  if (password) secrets.push(password.indices![1]!);
  const isSecret = (at: number) => secrets.some(([start, end]) => at >= start && at < end);
  return address.replace(
    /[^]/g,
    (character, at) => !isSecret(at) ? character : isSecret(at - 1) ? "" : HIDDEN,
  );
}

function hide(value: unknown, key: string): unknown {
  if (/^(password|token|webhookSecret)$/.test(key)) return HIDDEN;
  // Chat services and the like put the secret in the path.
  if (key === "webhook") {
    return (value as string).replace(/^(\w+:\/\/)(?:[^/]*@)?([^/]*\/).+/, `$1$2${HIDDEN}`).replace(
      /\/\/.*@/,
      "//",
    );
  }
  if (typeof value === "string") return hideInAddress(value);
  if (Array.isArray(value)) return value.map((one) => hide(one, ""));
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(
    Object.entries(value).map(([name, one]) => [name, key === "headers" ? HIDDEN : hide(one, name)]),
  );
}

/** The settings in the order of the manual, fit to be pasted into a request for help. */
export function hideSecrets(settings: Settings): object {
  const keys = (Object.keys(CHECKS) as (keyof Settings)[]).filter((key) => settings[key] !== undefined);
  return Object.fromEntries(keys.map((key) => [key, hide(settings[key], key)]));
}
