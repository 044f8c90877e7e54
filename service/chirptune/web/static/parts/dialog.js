// A question before anything is done. It stays open to show why the service refused.

import { h } from "../dom.js";
import { sentence } from "../format.js";
import { refresh } from "../location.js";

/** `question()` gives what `ask` takes. */
export function askButton(label, tone, question) {
  return h(`button.${tone}`, { type: "button", onclick: () => ask(tone, question()) }, label);
}

/** `act(form)` runs on confirmation. Back has the focus, so a stray Enter does nothing. */
function ask(tone, { title, content, verb, act }) {
  const failure = h("p.failure", { role: "alert" });
  let acting = false;

  async function onsubmit(event) {
    event.preventDefault();
    if (acting) return;
    acting = true;
    try {
      await act(event.target);
      dialog.close();
    } catch (error) {
      failure.textContent = sentence(error.message);
    }
    acting = false;
    refresh();
  }

  const buttons = h(
    "div.actions",
    h("button", { type: "button", autofocus: true, onclick: () => dialog.close() }, "Back"),
    h(tone === "danger" ? "button.danger" : "button.primary", { type: "submit" }, verb),
  );
  const form = h("form", { onsubmit }, h("h2", title), content, failure, buttons);
  const dialog = h("dialog", { "aria-label": title }, form);
  dialog.onclose = () => dialog.remove();
  document.body.append(dialog);
  dialog.showModal();
}
