import { token } from "../api.js";
import { h } from "../dom.js";
import { refresh } from "../location.js";
import { field } from "../parts/layout.js";

export function signInPage() {
  const refused = token.get() !== null;
  token.forget();
  const onsubmit = (event) => {
    event.preventDefault();
    token.set(event.target.token.value);
    refresh();
  };
  const input = { name: "token", type: "password", autocomplete: "current-password" };
  return h(
    "form.card.sign-in",
    { onsubmit },
    h("h1", "Sign in"),
    h(
      "p.muted",
      "Enter the service's ",
      h("code", "CHIRPTUNE_API_TOKEN"),
      ". It is kept in this tab only.",
    ),
    field("API token", h("input", { ...input, required: true, autofocus: true })),
    h("p.failure", { role: "alert" }, refused && "That token was refused."),
    h("button.primary", { type: "submit" }, "Sign in"),
  );
}
