import { concat, totalLength } from "../data/bytes.ts";
import { decodeTextFile } from "../files/text_file.ts";
import { AccountError } from "../web/accounts.ts";

const MAX_INPUT = 16 << 10;

const refuse = (reason: string) => new AccountError("INVALID", `Cannot use the password: ${reason}`);
const show = (text: string) => Deno.stderr.writeSync(new TextEncoder().encode(text));

/** One line from a terminal in raw mode. It reads byte by byte, so that a second pasted line waits for its turn. */
async function hiddenLine(prompt: string): Promise<string> {
  show(prompt);
  const decoder = new TextDecoder();
  const byte = new Uint8Array(1);
  const typed: string[] = [];
  try {
    for (;;) {
      const key = await Deno.stdin.read(byte) === null ? "\x04" : decoder.decode(byte, { stream: true });
      // Ctrl-C and Ctrl-D; Enter; Backspace; Ctrl-U.
      if (key === "\x03" || key === "\x04") throw new DOMException("Interrupted", "AbortError");
      if (key === "\r" || key === "\n") return typed.join("");
      if (key === "\x7f" || key === "\b") typed.pop();
      else if (key === "\x15") typed.length = 0;
      else if (key) typed.push(key);
    }
  } finally {
    show("\r\n");
  }
}

async function pipedLine(): Promise<string> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of Deno.stdin.readable) {
    chunks.push(chunk);
    if (totalLength(chunks) > MAX_INPUT) throw refuse(`standard input has more than ${MAX_INPUT} bytes`);
  }
  if (chunks.length === 0) throw refuse("standard input is empty; pipe it in, or run this in a terminal");
  let line;
  try {
    line = decodeTextFile(concat(chunks)).replace(/[\r\n]\s*$/, "");
  } catch (error) {
    throw refuse((error as Error).message);
  }
  // On Windows, `echo secret | gantry` sends the space before the bar too.
  if (line.endsWith(" ")) throw refuse("it ends in a space; take that off, or type it in a terminal");
  return line;
}

/** A new password. It is never an argument, which other users of the machine and the shell's history would see. */
export async function readPassword(): Promise<string> {
  if (!Deno.stdin.isTerminal()) return await pipedLine();
  Deno.stdin.setRaw(true);
  try {
    const password = await hiddenLine("Password: ");
    if (password !== await hiddenLine("Once more: ")) throw refuse("the two differ");
    return password;
  } finally {
    Deno.stdin.setRaw(false);
  }
}
