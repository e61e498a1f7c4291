import { inContext } from "./errors.ts";

const DRIVERS = { pg: "npm:pg@^8.23.1", mysql2: "npm:mysql2@^3.27.0" } as const;

/** Deno downloads whatever a literal `import()` names, used or not, so the specifier here is computed. */
export async function loadDriver<Module>(name: keyof typeof DRIVERS): Promise<Module> {
  try {
    return (await import(DRIVERS[name])).default;
  } catch (error) {
    throw inContext(`Cannot load the driver ${DRIVERS[name]}`, error, "CANNOT_CONNECT");
  }
}
