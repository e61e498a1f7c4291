import { askForOwnPassword, newPassword, newPasswordFields } from "./account_menu.js";
import { json } from "./api.js";
import { button, fill, h, iconButton, refill, table } from "./dom.js";
import { failure, latest, notice, report, spinner, toast } from "./feedback.js";
import { blaming, choices, field, input, select } from "./fields.js";
import { moment } from "./format.js";
import { openDialog } from "./popups.js";
import { checkSession, logIn, may, visitor } from "./session.js";

const ROLES = [
  { value: "read", label: "read", hint: "Search, view and download" },
  { value: "write", label: "write", hint: "Also upload, send and schedule" },
  { value: "admin", label: "admin", hint: "Also delete, and manage users" },
];
const LIFETIMES = [["30", "In 30 days"], ["90", "In 90 days"], ["365", "In a year"], ["", "Never"]];
const DAY_MS = 86_400_000;

const roleChoices = (value) => choices("Role", { name: "role", options: ROLES, value });
const nameField = (hint) => field("Name", input("name", { required: "", autofocus: "" }), { hint });
const atField = blaming({ name: /use the name|it exists/, password: /use the password/ });
const pathOf = (kind, name) => `api/${kind}s/${encodeURIComponent(name)}`;
const isMe = (name) => name === visitor().user;

function askForUser(onDone) {
  const first = !visitor().hasUsers && !visitor().user;
  async function run(entered) {
    const body = { name: entered.name, password: newPassword(entered), role: entered.role ?? "admin" };
    const add = () => json("api/users", { method: "POST", body }).catch(atField);
    await (first ? logIn(body, { before: add }) : add());
    onDone(`Added the user ${body.name}.`);
  }
  const content = [
    first &&
    h("p", "The first user is an admin. From then on the page, DICOMweb and the API ask for a login."),
    nameField(),
    newPasswordFields({ label: "Password" }),
    !first && roleChoices(),
  ];
  openDialog("Add a user", { content, confirm: { label: "Add", kind: "primary", run } });
}

function askForRole({ name, role }, onDone) {
  async function run(body) {
    await json(pathOf("user", name), { method: "PATCH", body });
    onDone(`${name} has the role ${body.role}.`);
  }
  const confirm = { label: "Change", kind: "primary", run };
  openDialog(`Change the role of ${name}`, { content: roleChoices(role), confirm });
}

function askForPassword({ name }, onDone) {
  if (isMe(name) && visitor().login === "session") return askForOwnPassword();
  async function run(entered) {
    const body = { password: newPassword(entered) };
    await json(pathOf("user", name), { method: "PATCH", body }).catch(atField);
    onDone(`${name} has a new password, and must log in again.`);
  }
  const confirm = { label: "Set", kind: "primary", run };
  openDialog(`Set a password for ${name}`, { content: newPasswordFields({ autofocus: "" }), confirm });
}

function removeButton(kind, { name, onDone }) {
  async function run() {
    await json(pathOf(kind, name), { method: "DELETE" });
    onDone(`Removed the ${kind} ${name}.`);
  }
  const who = kind === "token" ? "Programs that use it" : isMe(name) ? "You" : "They";
  const onclick = () =>
    openDialog(`Remove the ${kind} ${name}?`, {
      content: h("p", `${who} lose access at once. This cannot be undone.`),
      confirm: { label: "Remove", kind: "danger", run },
    });
  return iconButton(`Remove the ${kind} ${name}`, { symbol: "delete", onclick });
}

function showToken({ name, token }) {
  const secret = h("code.secret", token);
  async function copy() {
    getSelection().selectAllChildren(secret);
    // Over plain HTTP there is no clipboard but the old one.
    const copied = await navigator.clipboard?.writeText(token).then(() => true, () => false) ||
      document.execCommand("copy");
    fill(outcome, copied ? "Copied." : "It is selected: copy it with the keyboard.");
  }
  const outcome = h("span.muted", { role: "status" });
  const content = [
    h(
      "p",
      "Copy it now: it cannot be shown again. A program sends it as ",
      h("code", "Authorization: Bearer …"),
    ),
    secret,
    h("div.buttons", button("Copy", { kind: "primary", autofocus: "", onclick: copy }), outcome),
  ];
  openDialog(`The token ${name}`, { content });
}

function askForToken(onDone) {
  async function run({ name, role, days }) {
    const expires = days ? new Date(Date.now() + days * DAY_MS).toJSON() : undefined;
    const made = await json("api/tokens", { method: "POST", body: { name, role, expires } }).catch(atField);
    onDone();
    showToken(made);
  }
  const content = [
    nameField("The audit log names the program by it."),
    field("Expires", select("days", { options: LIFETIMES, value: "365" })),
    roleChoices(),
  ];
  openDialog("Add a token", { content, confirm: { label: "Add", kind: "primary", run } });
}

function userTable(users, onDone) {
  if (users.length === 0) return h("p.hint", "None yet.");
  const rows = users.map((user) => {
    const { name, role, created } = user;
    const action = (label, { symbol, ask }) =>
      iconButton(label, { symbol, "data-key": label, onclick: () => ask(user, onDone) });
    return h(
      "tr",
      h("td", h("div.name", h("bdi", name), isMe(name) && h("span.badge.new", "You"))),
      h("td", h("span.badge", role)),
      h("td.muted", moment(created)),
      h(
        "td",
        action(`Change the role of ${name}`, { symbol: "edit", ask: askForRole }),
        action(`Set a password for ${name}`, { symbol: "lock", ask: askForPassword }),
        removeButton("user", { name, onDone }),
      ),
    );
  });
  return table(["Name", "Role", ["Added", "optional"], ["Actions", "row-actions"]], rows);
}

function tokenTable(tokens, onDone) {
  if (tokens.length === 0) return h("p.hint", "None. A token lets a program in without a user's password.");
  const rows = tokens.map(({ name, role, created, expires }) =>
    h(
      "tr",
      h("td", h("div.name", h("bdi", name))),
      h("td", h("span.badge", role)),
      h("td.muted", moment(created)),
      h(
        "td",
        expires ? new Date(expires) < Date.now() ? h("span.dot.bad", "Expired") : moment(expires) : "Never",
      ),
      h("td", removeButton("token", { name, onDone })),
    )
  );
  return table(["Name", "Role", ["Added", "optional"], "Expires", ["Actions", "row-actions"]], rows);
}

export function usersView(_parameters, signal) {
  document.title = "Users · Gantry";
  if (!may("admin")) {
    return notice({
      symbol: "lock",
      title: "This is for admins",
      message: "Only they manage users and tokens.",
    });
  }
  const body = h("div.status", spinner());
  function onDone(message) {
    if (message) toast(message);
    // An admin may have changed their own role.
    checkSession().then(load, report);
  }
  const card = (title, { add, ask, content }) =>
    h(
      "section.card",
      { "aria-label": title },
      h(
        "header",
        h("h2", title),
        ask && button(add, { symbol: "add", "data-key": add, onclick: () => ask(onDone) }),
      ),
      h("div", content),
    );
  const load = latest(async (signal) => {
    const [users, tokens] = await Promise.all(
      ["users", "tokens"].map((name) => json(`api/${name}`, { signal })),
    );
    refill(
      body,
      card("Users", { add: "Add a user", ask: askForUser, content: userTable(users, onDone) }),
      // A first token would close the archive to the person who made it.
      card("Tokens", {
        add: "Add a token",
        ask: (users.length > 0 || tokens.length > 0) && askForToken,
        content: tokenTable(tokens, onDone),
      }),
    );
  }, {
    signal,
    onError: (error) => fill(body, failure("The users cannot be listed", { error, retry: load })),
  });
  load();
  return h("div.page", h("header", h("h1", "Users and tokens")), body);
}
