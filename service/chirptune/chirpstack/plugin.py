"""The ADR plugin's source, and the target that it reads from a device's variables."""

from importlib.resources import files
from typing import Self

import msgspec

PLUGIN_ID = "chirptune"
TARGET_VARIABLE = "chirptune_target"


def plugin_source() -> str:
    return files(__package__).joinpath("adr_plugin.js").read_text(encoding="utf-8")


class Target(msgspec.Struct, frozen=True, rename="camel"):
    """Times are Unix seconds, as the plugin has only the wall clock."""

    dr: int
    tx_power_index: int
    nb_trans: int
    min_dr: int
    """The slowest DR that carries the device's payload: a rescue stops there."""
    f_cnt: int
    """Valid from this uplink on, and asked for on the first of them that is heard."""
    ask_until: int
    """0: only keep the server's ADR away."""
    expires: int
    from_tx_power_index: int = 0
    """The device's present power, where it was set behind the server's back."""
    overdue: bool = False
    """The device is silent, and may come back on a DR that the server does not expect."""
    v: int = 1

    def to_variable(self) -> str:
        return msgspec.json.encode(self).decode()

    @classmethod
    def from_variable(cls, text: str) -> Self | None:
        try:
            return msgspec.json.decode(text, type=cls)
        except msgspec.DecodeError:
            return None
