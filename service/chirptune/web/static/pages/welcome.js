// What an empty install shows.

import { h } from "../dom.js";
import { card, page } from "../parts/layout.js";

export function welcomePage() {
  const code = (text) => h("code", text);
  const step = (title, ...text) => h("li", h("strong", title), h("p.muted", text));
  const steps = h(
    "ol.steps",
    step(
      "Connect to the broker",
      "Set ",
      code("CHIRPTUNE_MQTT_URL"),
      " to the broker that ChirpStack publishes its events to. Devices appear here with their first uplink.",
    ),
    step(
      "Check the set-up",
      "Run ",
      code("chirptune doctor"),
      ". It says how to mend whatever is wrong.",
    ),
    step(
      "Make a plan",
      "Once devices have sent a few dozen uplinks each, a plan shows what they would gain. It changes nothing. ",
      code("chirptune import"),
      " loads the events that you already have.",
    ),
    step(
      "Apply it",
      "That needs ",
      code("CHIRPTUNE_CHIRPSTACK_URL"),
      ", ",
      code("CHIRPTUNE_CHIRPSTACK_TOKEN"),
      " and the ADR plugin that ",
      code("chirptune plugin"),
      " prints.",
    ),
  );
  return page(
    "No device has been heard yet",
    { subtitle: ["No network at hand? ", code("chirptune demo"), " runs a simulated one."] },
    card("What to do next", null, steps),
  );
}
