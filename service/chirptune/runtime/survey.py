"""Learning the power and NbTrans that standard ADR gives devices, which no event shows."""

import threading
from collections.abc import Iterable
from concurrent.futures import Executor
from itertools import islice

from chirptune.chirpstack.routes import Routes
from chirptune.planning.guards import SETTLING_FRAMES
from chirptune.profiles.profile import DeviceProfile
from chirptune.rollout.audit import AUDIT_FRAMES
from chirptune.rollout.route import Accepted, DeviceOffLimitsError
from chirptune.runtime.context import Context
from chirptune.runtime.learning import remember, session_uplinks
from chirptune.store.controls import load_controls

# This caps the load on ChirpStack. What a larger fleet leaves unread counts as full power.
_DEVICES_PER_ROUND = 64
_MOST_WAITING = 4_096
# Standard ADR makes most of its changes just after a join, when downlinks fill the log too.
_SETTLING_AUDIT_FRAMES = 4


class Survey:
    """It only reads, and runs beside the control loop, since a frame log takes seconds."""

    def __init__(self, context: Context, routes: Routes, calls: Executor) -> None:
        self._context = context
        self._routes = routes
        self._calls = calls
        self._lock = threading.Lock()
        self._waiting: dict[str, DeviceProfile] = {}
        self._read_to: dict[str, tuple[str, int]] = {}

    def offer(self, profiles: Iterable[DeviceProfile]) -> None:
        with self._lock:
            for profile in filter(self._is_due, profiles):
                if len(self._waiting) < _MOST_WAITING or profile.dev_eui in self._waiting:
                    self._waiting[profile.dev_eui] = profile

    def run_round(self) -> None:
        with self._lock:
            dev_euis = list(islice(self._waiting, _DEVICES_PER_ROUND))
            due = [self._waiting.pop(dev_eui) for dev_eui in dev_euis]
            known_f_cnts = {profile.dev_eui: self._read_f_cnt(profile) for profile in due}
            self._read_to |= {p.dev_eui: (p.session.dev_addr, p.session.f_cnt) for p in due}
        if not due:
            return
        with self._context.engine.connect() as connection:
            steered = {eui for eui, c in load_controls(connection, dev_euis).items() if c.steered}
        profiles = [profile for profile in due if profile.dev_eui not in steered]
        found = [
            (profile, news)
            for profile, accepted in zip(
                profiles, self._calls.map(self._read, profiles), strict=True
            )
            if (news := [a for a in accepted if a.f_cnt > known_f_cnts[profile.dev_eui]])
        ]
        with self._context.engine.begin() as connection:
            uplinks = session_uplinks(connection, [profile for profile, _ in found])
            for profile, news in found:
                remember(connection, profile.dev_eui, news, uplinks[profile.dev_eui])

    def _is_due(self, profile: DeviceProfile) -> bool:
        settling = profile.session.frames <= SETTLING_FRAMES
        unread = profile.session.f_cnt - self._read_f_cnt(profile)
        return profile.adr and unread >= (_SETTLING_AUDIT_FRAMES if settling else AUDIT_FRAMES)

    def _read_f_cnt(self, profile: DeviceProfile) -> int:
        dev_addr, f_cnt = self._read_to.get(profile.dev_eui, ("", 0))
        same_session = dev_addr == profile.session.dev_addr and f_cnt <= profile.session.f_cnt
        return f_cnt if same_session else 0

    def _read(self, profile: DeviceProfile) -> list[Accepted]:
        try:
            return list(self._routes.carrying(a_mask=False).survey(profile))
        except DeviceOffLimitsError:
            return []
