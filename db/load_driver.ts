import { inContext } from "./errors.ts";

const DRIVERS = { pg: "npm:pg@^8.23.1", mysql2: "npm:mysql2@^3.27.0" } as const;

/** As JavaScript, this is in an npm package, which cannot import `npm:` and finds the driver by its name. */
const IN_NPM_PACKAGE = import.meta.url.endsWith(".js");

/** Deno downloads whatever a literal `import()` names, used or not, so the specifier here is computed. */
export async function loadDriver<Module>(name: keyof typeof DRIVERS): Promise<Module> {
  const specifier = IN_NPM_PACKAGE ? name : DRIVERS[name];
  try {
    return (await import(specifier)).default;
  } catch (error) {
    throw inContext(`Cannot load the driver ${specifier}`, error, "CANNOT_CONNECT");
  }
}
