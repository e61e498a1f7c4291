import { button, h } from "./dom.js";
import { report, toast } from "./feedback.js";
import { blaming, field, fieldError, input } from "./fields.js";
import { openDialog, withMenu } from "./popups.js";
import { changePassword, logOut, visitor } from "./session.js";
import { cancelUpload } from "./upload.js";

/** A new password is typed twice, as a slip would lock its user out. */
export function newPasswordFields({ label = "New password", autofocus } = {}) {
  const attributes = { type: "password", autocomplete: "new-password", required: "" };
  return [
    field(label, input("password", { ...attributes, autofocus }), { hint: "At least 8 characters." }),
    field(`${label} again`, input("again", attributes)),
  ];
}

export function newPassword({ password, again }) {
  if (password === again) return password;
  throw fieldError("again", "The two passwords differ.");
}

export function askForOwnPassword() {
  async function run(entered) {
    await changePassword({ current: entered.current, password: newPassword(entered) }).catch(
      blaming({ current: /current one/, password: /use the password/ }),
    );
    toast("Your password is changed, and your other sessions have ended.");
  }
  const content = [
    // It tells a password manager whose password this is.
    input("user", { autocomplete: "username", value: visitor().user, hidden: "" }),
    field(
      "Current password",
      input("current", { type: "password", autocomplete: "current-password", required: "", autofocus: "" }),
    ),
    newPasswordFields(),
  ];
  openDialog("Change your password", { content, confirm: { label: "Change", kind: "primary", run } });
}

function leave() {
  cancelUpload();
  logOut().catch(report);
}

/** Who is logged in and what they can do about it, or the way to the login. */
export function accountMenu({ onLogIn }) {
  const { user, role, login, hasUsers } = visitor();
  if (!user) return hasUsers && button("Log in", { symbol: "user", onclick: onLogIn });
  const content = [h("bdi", user), h("span.badge", role)],
    title = `Logged in as ${user}, with the role ${role}`;
  // Any other login is not the page's to end.
  if (login !== "session") return h("span.account", { title }, content);
  return withMenu(button(content, { symbol: "user", kind: "account", title, "aria-label": title }), () => [
    { label: "Change password…", run: askForOwnPassword },
    { label: "Log out", hint: user, run: leave },
  ]);
}
