"""The ADR plugin's source, and the target that it reads from a device's variables."""

import json
from collections.abc import Callable, Mapping
from importlib.resources import files
from typing import Self

import msgspec

from chirptune.planning.plan import Assignment
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.ladder import Ladder, Rung
from chirptune.radio.link_budget import NOISE_DBM
from chirptune.radio.settings import RadioSettings

PLUGIN_ID = "chirptune"
SOLO_PLUGIN_ID = "chirptune-solo"
PLUGIN_IDS = (PLUGIN_ID, SOLO_PLUGIN_ID)
TARGET_VARIABLE = "chirptune_target"

TARGET_LIFE_S = 180 * 86_400
"""A forgotten target ends by itself."""
# A stranded device backs off to its slowest DR within this many uplinks, and is then asked.
_ASK_PERIODS = 300
# A session whose counter advances this many times more slowly than learned is a new session.
_PERIODIC_SLACK, _IRREGULAR_SLACK = 1.25, 3.0

_NO_SOLO_LADDERS = "const SOLO_LADDERS = null;"


def plugin_source(solo_ladders: Mapping[str, Ladder] | None = None) -> str:
    """With ladders by region name, the plugin is `chirptune-solo`."""
    source = files(__package__).joinpath("adr_plugin.js").read_text(encoding="utf-8")
    if solo_ladders is None:
        return source
    lines = (f"  {name}: {json.dumps(one.rungs)},\n" for name, one in solo_ladders.items())
    return source.replace(_NO_SOLO_LADDERS, f"const SOLO_LADDERS = {{\n{''.join(lines)}}};")


def follows_ladders(algorithm_name: str) -> bool:
    """By the name that ChirpStack lists. The first release's plugin knows only fixed targets."""
    return "ladder" in algorithm_name


class Target(msgspec.Struct, frozen=True, rename="camel"):
    """Times are Unix seconds, as the plugin has only the wall clock."""

    dr: int
    tx_power_index: int | None
    """None where the power is unknown. A plugin without ladders then gives standard ADR."""
    nb_trans: int
    min_dr: int
    """The slowest DR that carries the device's payload: a rescue stops there."""
    f_cnt: int
    """Valid from this uplink on, and asked for on the first of them that is heard."""
    ask_until: int
    """0: the device is taken to be on its ladder already."""
    expires: int
    from_tx_power_index: int = 0
    """For a plugin without ladders: the power that was set behind the server's back."""
    overdue: bool = False
    """The device is silent, and may come back on another DR."""
    v: int = 1
    ladder: tuple[Rung, ...] | None = None
    """None: the device keeps whatever settings it has, for as long as its link carries them."""
    noise_dbm: float = NOISE_DBM
    since: int = 0
    slowest_period: float = 0.0
    """With `since`, it tells the session's counter from a later one's. 0: it does not."""

    @classmethod
    def for_device(
        cls,
        profile: TrafficProfile,
        ladder: Ladder,
        planned: RadioSettings,
        *,
        power_known: bool,
        ask: bool,
        f_cnt: int,
        now_s: float,
        to_wall: Callable[[float], float] = float,
    ) -> Self:
        """`ask` is False for a row that changes nothing. `to_wall` gives a time's Unix seconds."""
        slack = _PERIODIC_SLACK if profile.periodic else _IRREGULAR_SLACK
        return cls(
            dr=planned.dr,
            tx_power_index=planned.tx_power_index if power_known else None,
            nb_trans=planned.nb_trans,
            min_dr=min(rung.dr for rung in ladder.rungs),
            f_cnt=f_cnt,
            ask_until=int(to_wall(now_s + _ASK_PERIODS * profile.period_s)) if ask else 0,
            expires=int(to_wall(now_s + TARGET_LIFE_S)),
            ladder=ladder.rungs,
            noise_dbm=round(ladder.noise_dbm, 1),
            since=int(to_wall(now_s)) + 1,
            slowest_period=round(to_wall(now_s + slack * profile.period_s) - to_wall(now_s), 3),
        )

    def to_variable(self) -> str:
        return msgspec.json.encode(self).decode()

    @classmethod
    def from_variable(cls, text: str) -> Self | None:
        try:
            return msgspec.json.decode(text, type=cls)
        except msgspec.DecodeError:
            return None


def variables_for(
    profile: TrafficProfile,
    row: Assignment,
    now_s: float,
    to_wall: Callable[[float], float] = float,
) -> dict[str, str]:
    """What puts a plan's row in force from the device's next uplink. Empty if it is left to ADR."""
    if row.ladder is None:
        return {}
    target = Target.for_device(
        profile,
        row.ladder,
        row.settings,
        power_known=row.power_known,
        ask=row.changed,
        f_cnt=profile.session.f_cnt + 1,
        now_s=now_s,
        to_wall=to_wall,
    )
    return {TARGET_VARIABLE: target.to_variable()}
