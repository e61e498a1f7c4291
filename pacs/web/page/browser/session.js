import { json, onRefusal } from "./api.js";

const ROLES = ["none", "read", "write", "admin"];
/** The tabs of a browser share one cookie, so each tells the others when it has changed it. */
const tabs = new BroadcastChannel("session");
let current, listener, asked = 0, changing = false;

/** `{ user, role, login, hasUsers }`, as `api/me` gives it. It is undefined until the archive has answered. */
export const visitor = () => current;

export const may = (role) => ROLES.indexOf(current?.role) >= ROLES.indexOf(role);

/** A program that embeds the handler has neither users, nor a worklist, nor a queue. */
export const isWholeServer = () => current?.hasUsers !== undefined;

/** Asks who we are, which does not keep a session alive. Of calls that overlap, the last counts. */
export async function checkSession() {
  if (changing) return;
  const mine = ++asked;
  const found = await json("api/me", { quiet: true }).catch((error) => {
    // The browser repeats a Basic password that is no longer right. A login of ours overrules it.
    if (error.status === 401 || error.status === 429) return { role: "none", hasUsers: true };
    throw error;
  });
  if (mine !== asked || JSON.stringify(found) === JSON.stringify(current)) return;
  const former = current;
  current = found;
  listener(former);
}

/** Calls `onChange` with the former visitor whenever the user or the role has become another. */
export function watchSession(onChange) {
  listener = onChange;
  // If the archive is out of reach, the view that needs it says so.
  onRefusal(tabs.onmessage = () => checkSession().catch(() => {}));
}

/** Between the end of one session and the cookie of the next, a check would find nobody. */
async function replacingCookie(work) {
  changing = true;
  asked++;
  try {
    await work();
  } finally {
    changing = false;
  }
  tabs.postMessage(null);
}

const post = (path, body) => json(path, { method: "POST", body, quiet: true });

/** `before` may make the user. */
export async function logIn({ name, password }, { before } = {}) {
  await replacingCookie(async () => {
    await before?.();
    await post("api/login", { name, password });
  });
  if ((await json("api/me")).login !== "session") {
    throw new Error(
      "The password is right, but the browser did not keep the login. Allow cookies for this site.",
    );
  }
  await checkSession();
}

export const changePassword = (passwords) => replacingCookie(() => post("api/me/password", passwords));

/** The page is loaded anew, so that the next person finds no search, image or message of this one. */
export async function logOut() {
  await replacingCookie(() => post("api/logout"));
  location.replace(location.pathname);
}
