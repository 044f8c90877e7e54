"""Learning the power and NbTrans that standard ADR gives devices, which no event shows."""

import threading
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from chirptune.chirpstack.routes import Routes
from chirptune.planning.choices import SETTLING_FRAMES
from chirptune.profiles.events import Uplink
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.link_budget import SNR_FLOOR_DB
from chirptune.radio.standard_adr import INSTALLATION_MARGIN_DB
from chirptune.rollout.route import Accepted, DeviceOffLimitsError, RouteError
from chirptune.runtime.context import Context
from chirptune.runtime.learning import remember
from chirptune.runtime.steering.loading import present_session
from chirptune.store.activity import last_heard
from chirptune.store.events import uplinks_since
from chirptune.store.overview import steered_statuses
from chirptune.store.profiles import load_profiles

# This caps the load on ChirpStack. What a larger fleet leaves unread stays unknown.
_DEVICES_PER_ROUND = 64
_MOST_WAITING = 4_096
# A frame log may hold only ten frames, LinkADRReq and their retries included.
_CHECK_FRAMES = 6
# Standard ADR makes most of its changes just after a join, when downlinks fill the log too.
_SETTLING_CHECK_FRAMES = 4
_SETTLED_FRAMES = 3
_ADR_STEP_DB = 3.0


class _Checked(NamedTuple):
    dev_addr: str = ""
    f_cnt: int = -1
    time_s: float = 0.0
    fruitless_direction: int = 0
    """Where its margin pointed when a read last found nothing: ADR can go no further that way."""


class FrameLogReader:
    """It runs beside the control loop, since a frame log takes seconds.

    Each read also puts an error in ChirpStack's log, so it reads only where standard ADR has
    probably sent a LinkADRReq.
    """

    def __init__(self, context: Context, routes: Routes, pool: Executor) -> None:
        self._context = context
        self._routes = routes
        self._pool = pool
        self._lock = threading.Lock()
        self._waiting: dict[str, None] = {}
        self._checked: dict[str, _Checked] = {}

    def offer(self, dev_euis: Iterable[str]) -> None:
        with self._lock:
            self._waiting |= dict.fromkeys(islice(dev_euis, _MOST_WAITING - len(self._waiting)))

    def run_round(self) -> None:
        with self._lock:
            offered, self._waiting = list(self._waiting), {}
        if not offered:
            return
        with self._context.engine.connect() as connection:
            due = [
                dev_eui
                for dev_eui, last in last_heard(connection, offered).items()
                if self._is_due(dev_eui, last.dev_addr, last.f_cnt)
            ]
            steered = steered_statuses(connection, due)
            due = [dev_eui for dev_eui in due if dev_eui not in steered][:_DEVICES_PER_ROUND]
            profiles = load_profiles(connection, due)
            since_s = {dev_eui: self._checked.get(dev_eui, _Checked()).time_s for dev_eui in due}
            uplinks = {e: present_session(u) for e, u in uplinks_since(connection, since_s).items()}
        found = list(self._pool.map(lambda p: self._check(p, uplinks[p.dev_eui]), profiles))
        if any(found):
            with self._context.engine.begin() as connection:
                for profile, accepted in zip(profiles, found, strict=True):
                    remember(connection, profile.dev_eui, accepted, uplinks[profile.dev_eui])

    def _is_due(self, dev_eui: str, dev_addr: str, f_cnt: int) -> bool:
        unread = f_cnt - max(self._checked_in(dev_eui, dev_addr, f_cnt).f_cnt, 0)
        return unread >= (_SETTLING_CHECK_FRAMES if f_cnt <= SETTLING_FRAMES else _CHECK_FRAMES)

    def _checked_in(self, dev_eui: str, dev_addr: str, f_cnt: int) -> _Checked:
        checked = self._checked.get(dev_eui, _Checked())
        return checked if checked.dev_addr == dev_addr and checked.f_cnt <= f_cnt else _Checked()

    def _check(self, profile: TrafficProfile, uplinks: Sequence[Uplink]) -> list[Accepted]:
        if not uplinks:
            self._checked.pop(profile.dev_eui, None)
            return []
        last, found = uplinks[-1], []
        checked = self._checked_in(profile.dev_eui, last.dev_addr, last.f_cnt)
        direction, fruitless = _adr_direction(uplinks), checked.fruitless_direction
        moved = checked.f_cnt < 0 or any(uplink.dr != last.dr for uplink in uplinks)
        # The last read may have come between a LinkADRReq and its answer.
        settled = fruitless != 0 and _adr_direction(uplinks[-_SETTLED_FRAMES:]) != fruitless
        if last.adr and (moved or settled or direction not in (0, fruitless)):
            session = replace(profile.session, dev_addr=last.dev_addr, f_cnt=last.f_cnt)
            settings = replace(profile.settings, dr=last.dr)
            with suppress(DeviceOffLimitsError, RouteError):
                route = self._routes.carrying(a_mask=False)
                accepted = route.recent_settings(
                    replace(profile, session=session, settings=settings)
                )
                found = [each for each in accepted if each.f_cnt > checked.f_cnt]
            fruitless = 0 if found else direction
        self._checked[profile.dev_eui] = _Checked(
            last.dev_addr, last.f_cnt, last.time_s or 0.0, fruitless
        )
        return found


def _adr_direction(uplinks: Sequence[Uplink]) -> int:
    """1 where standard ADR finds a step of margin to take, -1 where it lacks one, else 0."""
    margins_db = [
        reception.snr_db - SNR_FLOOR_DB[uplink.sf] - INSTALLATION_MARGIN_DB
        for uplink in uplinks
        if uplink.sf in SNR_FLOOR_DB
        for reception in uplink.receptions
    ]
    best_db = max(margins_db, default=0.0)
    return (best_db >= _ADR_STEP_DB) - (best_db <= -_ADR_STEP_DB)
