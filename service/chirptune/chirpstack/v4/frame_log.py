"""LinkADRReq and their answers, read from a device's frame log."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from chirpstack_api import api

from chirptune.profiles.profile import Session
from chirptune.radio.mac import LinkAdrAns
from chirptune.radio.settings import RadioSettings

_F_CNT_ON_AIR = 1 << 16


@dataclass(frozen=True, slots=True)
class Exchange:
    f_cnt: int
    """Of the uplink that answered."""
    settings: RadioSettings | None
    """None where the request has already left the log."""
    answer: LinkAdrAns


@dataclass(slots=True)
class FrameLog:
    f_cnts: list[int] = field(default_factory=list)
    """Of the session's uplinks that the log still holds."""
    asked_after_f_cnts: list[int] = field(default_factory=list)
    """Of the uplinks that a LinkADRReq followed."""
    exchanges: list[Exchange] = field(default_factory=list)

    def asked_since(self, f_cnt: int) -> bool:
        """Whether a LinkADRReq followed this uplink or a later one."""
        return any(after >= f_cnt for after in self.asked_after_f_cnts)


def read_frame_log(items: Iterable[api.LogItem], session: Session) -> FrameLog:
    """Reads up to the session's latest uplink. An unknown format reads as an empty log."""
    try:
        return _read(items, session)
    except (ValueError, KeyError, TypeError, AttributeError):
        return FrameLog()


def _read(items: Iterable[api.LogItem], session: Session) -> FrameLog:
    log = FrameLog()
    asked: RadioSettings | None = None
    for item in items:
        if "Data" not in item.description or item.properties.get("DevAddr") != session.dev_addr:
            continue
        frame = json.loads(item.body)["phy_payload"]["payload"]
        if item.description.endswith("Down"):
            # Of a block, only the last command's DR, power and NbTrans count.
            for request in _commands(frame, "LinkADRReq"):
                nb_trans = max(request["redundancy"]["nb_rep"], 1)
                asked = RadioSettings(request["dr"], request["tx_power"], nb_trans)
                log.asked_after_f_cnts += log.f_cnts[-1:]
            continue
        f_cnt = _full_f_cnt(frame["fhdr"]["f_cnt"], session.f_cnt)
        log.f_cnts.append(f_cnt)
        if answers := _commands(frame, "LinkADRAns"):
            acks = (all(a[k] for a in answers) for k in ("ch_mask_ack", "dr_ack", "tx_power_ack"))
            log.exchanges.append(Exchange(f_cnt, asked, LinkAdrAns(*acks)))
        asked = None
        if f_cnt >= session.f_cnt:
            break
    return log


def _commands(frame: dict[str, Any], name: str) -> list[dict[str, Any]]:
    """MAC commands ride in FOpts, or fill the payload of FPort 0."""
    places = (frame["fhdr"]["f_opts"], frame.get("frm_payload"))
    return [
        command[name]
        for commands in places
        if isinstance(commands, list)
        for command in commands
        if isinstance(command, dict) and name in command
    ]


def _full_f_cnt(on_air: int, near: int) -> int:
    half = _F_CNT_ON_AIR // 2
    return near + (on_air - near + half) % _F_CNT_ON_AIR - half
