"""What a value must be to enter a profile, whichever format it came in."""

import base64
import functools
import re
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

from chirptune.errors import InputError
from chirptune.profiles.events import DeviceInfo, Reception, Repeat, Uplink

MAX_GATEWAYS = 32
MAX_NAME_CHARACTERS = 200

# 2015, the year of LoRaWAN 1.0. An earlier time is from a clock that was never set.
_EARLIEST_S = 1_420_070_400
_LATEST_S = 2**32
# A gateway's time and the server's also differ by the backhaul's delay.
_LEAST_CLOCK_OFFSET_S = 2.0

_HEX = re.compile(r"[0-9a-f]+")
_HEX_DECORATION = re.compile(r"^0x|[-: ]")
# Postgres refuses NUL, UTF-8 has no lone surrogates, and a terminal obeys escapes.
_UNSAFE_CHARACTERS = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


class BadEventError(InputError):
    """`cause` is one of a few fixed phrases, so that it can be counted and label a metric."""

    def __init__(self, cause: str, detail: str = "") -> None:
        super().__init__(f"{cause}: {safe_text(detail)}" if detail else cause)
        self.cause = cause


def safe_text(text: str) -> str:
    text = text[:MAX_NAME_CHARACTERS]
    return text if text.isprintable() else _UNSAFE_CHARACTERS.sub("\ufffd", text)


def hex_id(text: str, size_bytes: int) -> str:
    """An identifier in lower-case hex, from hex of any style or base64. Empty if it is neither."""
    lower = text.lower()
    if len(lower) == 2 * size_bytes and _HEX.fullmatch(lower):
        return lower
    digits = _HEX_DECORATION.sub("", lower.strip())
    if len(digits) == 2 * size_bytes and _HEX.fullmatch(digits):
        return digits
    try:
        raw = base64.b64decode(text.strip().rstrip("=") + "=" * (-size_bytes % 3), b"-_", True)
    except ValueError:
        return ""
    return raw.hex() if len(raw) == size_bytes else ""


def device_info(dev_eui: str, *names: str | None, tags: Mapping[str, object] | None) -> DeviceInfo:
    """`names` are the text fields of `DeviceInfo`, in its order."""
    eui = hex_id(dev_eui, 8)
    if not eui:
        raise BadEventError("invalid DevEUI", repr(dev_eui))
    texts = [name or "" for name in names]
    # One look at all of them spares a call for each.
    together = "".join(texts)
    if not together.isprintable() or max(map(len, texts)) > MAX_NAME_CHARACTERS:
        texts = [safe_text(text) for text in texts]
    name, tenant_id, tenant, application_id, application, profile_id, profile = texts
    safe_tags = {safe_text(key): safe_text(str(tags[key])) for key in sorted(tags)} if tags else {}
    return DeviceInfo(
        eui, name, tenant_id, tenant, application_id, application, profile_id, profile, safe_tags
    )


def v4_device_info(info: Any) -> DeviceInfo:
    """From JSON or protobuf, whose fields have the same names."""
    return device_info(
        info.dev_eui,
        info.device_name,
        info.tenant_id,
        info.tenant_name,
        info.application_id,
        info.application_name,
        info.device_profile_id,
        info.device_profile_name,
        tags=info.tags,
    )


def plausible_time_s(time_s: float | None) -> float | None:
    return time_s if time_s is not None and _EARLIEST_S <= time_s < _LATEST_S else None


def median_time_s(times_s: Iterable[float | None]) -> float | None:
    """The median, so that one wrong clock among several decides nothing."""
    known = sorted([time_s for time_s in times_s if time_s is not None])
    return known[(len(known) - 1) // 2] if known else None


def clock_offset_s(event_time_s: float | None, server_time_s: float | None) -> float:
    if event_time_s is None or server_time_s is None:
        return 0.0
    offset_s = event_time_s - server_time_s
    return round(offset_s, 3) if abs(offset_s) >= _LEAST_CLOCK_OFFSET_S else 0.0


def receiver_id(gateway_id: str, relay_id: str | None) -> str:
    """Gateway Mesh reports a relay's RSSI and SNR under the border gateway's ID."""
    return f"relay-{relay_id}" if relay_id else gateway_id


def receptions(reports: Iterable[tuple[str, float, float]]) -> tuple[Reception, ...]:
    """The best report of each gateway. An absurd one is dropped, and its uplink still counts."""
    best: dict[str, Reception] = {}
    for gateway, rssi_dbm, snr_db in reports:
        # NaN fails each comparison. An RSSI of 0 is a missing one.
        if gateway and -170 <= rssi_dbm < 0 and -40 <= snr_db <= 40:
            # Hundredths undo protobuf's 32-bit floats, so that every encoding gives the same.
            heard = Reception(_gateway_id(gateway[:64]), rssi_dbm, round(snr_db * 100) / 100)
            other = best.get(heard.gateway_id)
            if other is None or _strength(heard) > _strength(other):
                best[heard.gateway_id] = heard
    if len(best) > MAX_GATEWAYS:
        return tuple(sorted(sorted(best.values(), key=_strength)[-MAX_GATEWAYS:]))
    return tuple(sorted(best.values()))


def _strength(reception: Reception) -> tuple[float, float]:
    return reception.snr_db, reception.rssi_dbm


@functools.lru_cache(maxsize=4096)
def _gateway_id(text: str) -> str:
    # Published logs replace gateway EUIs with hashes.
    return hex_id(text, 8) or safe_text(text.lower())


def checked_f_cnt(f_cnt: int) -> int:
    if not 0 <= f_cnt < 2**32:
        raise BadEventError("value out of range", "the frame counter")
    return f_cnt


def checked_uplink(uplink: Uplink) -> Uplink:
    checked_f_cnt(uplink.f_cnt)
    if not uplink.frequency_hz:
        raise BadEventError("no frequency")
    if not 100_000_000 <= uplink.frequency_hz <= 2_500_000_000:
        raise BadEventError("value out of range", "the frequency")
    if not 0 <= uplink.dr <= 15:
        raise BadEventError("value out of range", "the data rate")
    if uplink.sf is not None and not 5 <= uplink.sf <= 12:
        raise BadEventError("value out of range", "the spreading factor")
    if uplink.bandwidth_hz is not None and not 7_000 <= uplink.bandwidth_hz <= 2_000_000:
        raise BadEventError("value out of range", "the bandwidth")
    if not 0 <= uplink.f_port <= 255:
        raise BadEventError("value out of range", "the FPort")
    if uplink.payload_bytes > 255:
        raise BadEventError("value out of range", "the payload's size")
    return uplink


def v4_repeat(
    device: DeviceInfo, time_s: float | None, context: Mapping[str, object], counter_reset: bool
) -> Repeat:
    """From a log event's context, which has the frame counter only from 4.16."""
    text = str(context.get("f_cnt_up"))
    f_cnt = checked_f_cnt(int(text[:11])) if text.isdecimal() else None
    copy_id = zlib.crc32(str(context.get("deduplication_id") or "").encode(errors="replace"))
    return Repeat(device, time_s, f_cnt, counter_reset, copy_id)
