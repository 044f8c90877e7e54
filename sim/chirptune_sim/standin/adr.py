"""ChirpStack's ADR algorithms: its default one, and plugins in QuickJS.

Requests and responses are dictionaries with the names that a plugin sees.
"""

import json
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

# The binding cannot read a module's exports, so the module hands them over itself.
_EXPORT = "\nglobalThis.plugin = { id, name, handle };"

_SET_DATE = """
globalThis.Date = ((RealDate, now) => class extends RealDate {
  constructor(...parts) { super(...(parts.length ? parts : [now])); }
  static now() { return now; }
})(Date, %d);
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
    """Runs an ES module as ChirpStack does: in a fresh runtime each time, with no `console`."""

    def __init__(self, source: str) -> None:
        self._source = source
        self.id: str = self._evaluate("plugin.id()", 0)
        self.name: str = self._evaluate("plugin.name()", 0)

    def handle(self, request: AdrRequest, wall_s: float) -> AdrResponse:
        """`wall_s` is what the plugin's `Date` shows."""
        result = self._evaluate(
            f"plugin.handle(JSON.parse({json.dumps(json.dumps(request))}))", wall_s
        )
        for name in _RESPONSE_FIELDS:
            value = result.get(name) if isinstance(result, dict) else None
            if (
                isinstance(value, bool)
                or not isinstance(value, int | float)
                or not 0 <= value < 256
            ):
                raise PluginError(f"{name} is not a byte in {result!r}")
        return {name: int(result[name]) for name in _RESPONSE_FIELDS}

    def _evaluate(self, expression: str, wall_s: float) -> Any:
        context = quickjs.Context()
        context.set_time_limit(_TIME_LIMIT_S)
        try:
            context.eval(_SET_DATE % (wall_s * 1000))
            context.module(self._source + _EXPORT)
            return json.loads(context.eval(f"JSON.stringify({expression})") or "null")
        except quickjs.JSException as error:
            raise PluginError(str(error)) from None
