import { json } from "./api.js";
import { button, fill, h } from "./dom.js";
import { notice, spinner, whileBusy } from "./feedback.js";
import { clearProblems, field, input, showProblem } from "./fields.js";
import { count } from "./format.js";
import { logIn, visitor } from "./session.js";

function explain({ status, retryAfter, message }) {
  if (status === 401) return "The name or the password is wrong.";
  if (status !== 429 || !retryAfter) return message;
  const wait = retryAfter > 90
    ? count(Math.ceil(retryAfter / 60), ["minute"])
    : count(retryAfter, ["second"]);
  return `Too many tries have failed. Wait ${wait}, and try again.`;
}

function loginForm({ ended, onDone, onSkip }) {
  const name = input("name", { autocomplete: "username", required: "", value: ended, "data-first": "" });
  const password = input("password", { type: "password", autocomplete: "current-password", required: "" });
  const submit = button("Log in", { kind: "primary", type: "submit" });
  const onsubmit = (event) => {
    event.preventDefault();
    whileBusy(submit, async () => {
      clearProblems(form);
      try {
        await logIn({ name: name.value, password: password.value });
        onDone();
      } catch (error) {
        showProblem(form, { message: explain(error) });
        password.focus();
        password.select();
      }
    });
  };
  // Should the script ever fail to take the form, "post" keeps the password out of the address.
  const form = h(
    "form.card.login",
    { method: "post", "aria-labelledby": "login-title", onsubmit },
    h("h1", { id: "login-title" }, "Log in"),
    ended && h("p.hint", { role: "status" }, "Your session has ended. Log in to go on where you were."),
    field("Name", name),
    field("Password", password),
    h("p.problem", { role: "alert" }),
    submit,
    onSkip && button("Go on without logging in", { onclick: onSkip }),
  );
  return form;
}

/** No password would help here, and the archive's refusal tells why. */
function closedView(signal) {
  const view = h("div", spinner());
  const firstUser = [
    "Run this on the archive's machine, with the server's ",
    h("code", "--data"),
    " or ",
    h("code", "--config"),
    ". Then log in here.",
  ];
  json("api/statistics", { signal, quiet: true }).catch(({ status, message }) =>
    fill(
      view,
      notice(
        status === 401 && visitor().hasUsers === false
          ? {
            symbol: "lock",
            title: "No user exists yet",
            message: firstUser,
            action: h("code.secret", "gantry user add NAME --role admin"),
          }
          : { symbol: "lock", title: "This archive is closed to you", message },
      ),
    )
  );
  return view;
}

/**
 * Stands in the place of the view that was asked for, whose address stays. `ended` names the user whose
 * session has just ended, and `onSkip` is given if the archive can be used without a login.
 */
export function loginView(options, signal) {
  document.title = "Log in · Gantry";
  return visitor().hasUsers ? loginForm(options) : closedView(signal);
}
