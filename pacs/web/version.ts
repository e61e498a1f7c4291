/** Repeats deno.json, which `deno pack` leaves out of a tarball. A test compares the two. */
export const VERSION = "0.1.0";
