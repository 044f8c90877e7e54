"""ChirpStack's ADR algorithms: its default one, and plugins in QuickJS.

Requests and responses are dictionaries with the names that a plugin sees.
"""

import json
import re
import threading
from collections.abc import Mapping
from typing import Any

import quickjs

from chirptune.radio.standard_adr import standard_adr

AdrRequest = Mapping[str, Any]
AdrResponse = dict[str, int]

DEFAULT_ID = "default"
DEFAULT_NAME = "Default ADR algorithm (LoRa only)"

_RESPONSE_FIELDS = ("dr", "txPowerIndex", "nbTrans")
_TIME_LIMIT_S = 5

# Compiling takes ten times as long as a call. So the module becomes the body of a function, which
# is compiled once and gives it fresh variables on each call.
_EXPORT = re.compile(r"^\s*export\s+(?=function)", re.MULTILINE)
_AS_FUNCTION = """
let now;
globalThis.Date = class extends Date {
  constructor(...parts) { super(...(parts.length ? parts : [now])); }
  static now() { return now; }
};
(load => (name, argument, time) => {
  now = time;
  return JSON.stringify(load()[name](JSON.parse(argument)));
})(function () { "use strict"; %s
  return { id, name, handle };
})
"""


class PluginError(Exception):
    """The plugin does not load, threw, or gave something that ChirpStack cannot read."""


def unchanged(request: AdrRequest) -> AdrResponse:
    return {name: request[name] for name in _RESPONSE_FIELDS}


def default_adr(request: AdrRequest) -> AdrResponse:
    history = request["uplinkHistory"]
    if not request["adr"] or not history:
        return unchanged(request)
    best_snr_db = max(frame["maxSnr"] for frame in history)
    settings = standard_adr(
        request["dr"],
        request["txPowerIndex"],
        request["nbTrans"],
        margin_db=best_snr_db - request["requiredSnrForDr"] - request["installationMargin"],
        history_frames=len(history),
        missed_frames=history[-1]["fCnt"] - history[0]["fCnt"] + 1 - len(history),
        max_dr=request["maxDr"],
        max_tx_power_index=request["maxTxPowerIndex"],
    )
    return dict(zip(_RESPONSE_FIELDS, settings, strict=True))


class AdrPlugin:
    """Runs an ES module as ChirpStack does: with fresh variables each time, and no `console`."""

    def __init__(self, source: str) -> None:
        self._source = _AS_FUNCTION % _EXPORT.sub("", source)
        # A QuickJS runtime belongs to the thread that made it.
        self._compiled = threading.local()
        self.id: str = self._call("id", None, 0)
        self.name: str = self._call("name", None, 0)

    def handle(self, request: AdrRequest, wall_s: float) -> AdrResponse:
        """`wall_s` is what the plugin's `Date` shows."""
        result = self._call("handle", request, wall_s)
        for name in _RESPONSE_FIELDS:
            value = result.get(name) if isinstance(result, dict) else None
            if (
                isinstance(value, bool)
                or not isinstance(value, int | float)
                or not 0 <= value < 256
            ):
                raise PluginError(f"{name} is not a byte in {result!r}")
        return {name: int(result[name]) for name in _RESPONSE_FIELDS}

    def _call(self, name: str, argument: object, wall_s: float) -> Any:
        try:
            if not hasattr(self._compiled, "call"):
                context = quickjs.Context()
                context.set_time_limit(_TIME_LIMIT_S)
                self._compiled.call = context.eval(self._source)
            reply = self._compiled.call(name, json.dumps(argument), float(int(wall_s * 1000)))
        except quickjs.JSException as error:
            raise PluginError(str(error)) from None
        return json.loads(reply or "null")
