import assert from "node:assert/strict";
// These literal imports put the drivers in the lock file.
import mysql2 from "npm:mysql2@^3.27.0";
import pg from "npm:pg@^8.23.1";
import { loadDriver } from "./load_driver.ts";

Deno.test("the drivers that are loaded are those that are locked", async () => {
  assert.equal(await loadDriver("pg"), pg);
  assert.equal(await loadDriver("mysql2"), mysql2);
});
