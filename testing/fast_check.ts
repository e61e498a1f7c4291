// `deno task` downloads every npm package that a deno.json maps, so "fast-check" is mapped to this file.
export * from "npm:fast-check@^5.0.1";
