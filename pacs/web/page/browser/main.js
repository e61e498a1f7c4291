import { accountMenu } from "./account_menu.js";
import { button, fill } from "./dom.js";
import { failure, notice, poll } from "./feedback.js";
import { followChanges } from "./live.js";
import { loginView } from "./login_view.js";
import { checkQueue, queueView } from "./queue_view.js";
import { currentRoute } from "./routes.js";
import { checkSession, isWholeServer, may, visitor, watchSession } from "./session.js";
import { statusView } from "./status_view.js";
import { studyList } from "./study_list.js";
import { studyView } from "./study_view.js";
import { cancelUpload } from "./upload.js";
import { acceptDrops, uploadMenu } from "./upload_sources.js";
import { usersView } from "./users_view.js";
import { worklistView } from "./worklist/worklist_view.js";

const CHECK_MS = 5000, UNATTENDED_MS = 3_600_000;
const VIEWS = new Map([
  ["/queue", queueView],
  ["/status", statusView],
  ["/study", studyView],
  ["/users", usersView],
  ["/worklist", worklistView],
]);
const [main, nav, connection, tools] = ["main", ".masthead nav", "#connection", "#tools"].map((selector) =>
  document.querySelector(selector)
);
/** `cover` is a view that stands in the place of all others, such as the login. */
let cover, leavingView, leavingFrame, lastInput = Date.now();

function showView() {
  if (!visitor()) return;
  leavingView?.abort();
  leavingView = new AbortController();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  const { path, parameters } = currentRoute(), links = [...nav.children];
  const here = links.find(({ hash }) => hash === `#${path}`) ?? links[0];
  for (const link of links) link.ariaCurrent = link === here ? "page" : null;
  fill(main, (cover ?? VIEWS.get(path) ?? studyList)(parameters, leavingView.signal));
  main.scrollTop = 0;
  (main.querySelector("[data-first]") ?? main).focus();
}

function showConnection(connected) {
  connection.className = connected ? "dot good" : "dot bad";
  fill(connection, connected ? "Live" : "Reconnecting…");
}

/** Draws all anew for the visitor. Under a cover, nothing is asked that needs a login. */
function showPage(newCover) {
  cover = newCover;
  leavingFrame?.abort();
  const { signal } = leavingFrame = new AbortController();
  const offered = {
    "#/worklist": isWholeServer(),
    "#/queue": isWholeServer(),
    "#/users": isWholeServer() && may("admin"),
  };
  for (const link of nav.children) link.hidden = offered[link.hash] === false;
  nav.hidden = connection.hidden = Boolean(cover);
  fill(tools, !cover && [may("write") && uploadMenu(), accountMenu({ onLogIn: () => showLogin() })]);
  if (cover) document.querySelectorAll(".toast").forEach((toast) => toast.remove());
  else {
    followChanges(showConnection, signal);
    // The header says when the archive is out of reach.
    if (isWholeServer()) poll(() => checkQueue(signal).catch(() => {}), { every: CHECK_MS, signal });
  }
  showView();
}

function showLogin(ended) {
  const leave = () => cover === view && showPage();
  const view = (_, signal) => loginView({ ended, onDone: leave, onSkip: may("read") && leave }, signal);
  showPage(view);
}

/** The page's own requests would keep the session of an unattended screen alive. */
function pausedView() {
  const resume = () => checkSession().catch(() => {}).then(() => cover === pausedView && showPage());
  const action = button("Go on", { kind: "primary", "data-first": "", onclick: resume });
  return notice({
    symbol: "pause",
    title: "Paused",
    message: "The page has not been used for an hour.",
    action,
  });
}

async function check() {
  // A stale Basic password, which the browser adds by itself, would use up the tries of the login form.
  if (visitor()?.hasUsers && !may("read")) return;
  try {
    await checkSession();
  } catch (error) {
    if (!visitor()) fill(main, failure("The archive cannot be opened", { error, retry: check }));
  }
  if (!cover && visitor()?.login === "session" && Date.now() - lastInput > UNATTENDED_MS) {
    showPage(pausedView);
  }
}

watchSession((former) => {
  const ended = !visitor().user && former?.login === "session" ? former.user : undefined;
  if (!may("write")) cancelUpload();
  if (ended || !may("read")) showLogin(ended);
  else showPage();
});
for (const type of ["keydown", "pointerdown", "pointermove", "wheel", "visibilitychange"]) {
  document.addEventListener(type, () => lastInput = Date.now(), { capture: true, passive: true });
}
acceptDrops();
addEventListener("hashchange", showView);
poll(check, { every: CHECK_MS, signal: new AbortController().signal });
