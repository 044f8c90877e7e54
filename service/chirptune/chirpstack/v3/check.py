"""What `doctor` can tell of a ChirpStack v3 network server."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from chirptune.chirpstack.v3.client import V3Client
from chirptune.chirpstack.v3.frames import FrameLog
from chirptune.radio.regions import find_region
from chirptune.rollout.route import DeviceOffLimitsError, RouteError
from chirptune.settings import Settings

_SAMPLED_DEVICES = 20

_MODE_COSTS = {
    "default": (
        "the server's ADR undoes every change, so chirptune only learns and plans. To apply "
        "plans, set disable_adr=true in [network_server.network_settings], and V3_MODE=disable_adr"
    ),
    "disable_adr": (
        "DR, power, NbTrans and channels last. The cost: no device on this server gets ADR, also "
        "outside chirptune's scope or while it is stopped, and each pin logs one "
        '"expected pending mac-command" error'
    ),
    "disable_mac_commands": (
        "DR, power, NbTrans and channels last. The cost: no device on this server gets ADR, new "
        "channels, receive parameters, or answers to LinkCheckReq and DeviceTimeReq. "
        "disable_adr gives chirptune as much, for less"
    ),
}


@dataclass(frozen=True, slots=True)
class Finding:
    subject: str
    ok: bool
    message: str
    """If not `ok`, it says how to mend it."""


def check_v3(client: V3Client, settings: Settings, dev_euis: Sequence[str]) -> list[Finding]:
    """`dev_euis` are devices that were heard lately. Their frames show how the server is set."""
    try:
        version, region = client.version_and_region()
        logs = list(_frame_logs(client, dev_euis[:_SAMPLED_DEVICES]))
    except RouteError as error:
        return [Finding("network server", False, str(error))]
    return [
        Finding("network server", True, f"ChirpStack {version or 'v3'}, {region}"),
        _mode(settings, [log for log in logs if log]),
        _frame_log(logs),
        *([_channels(settings, region)] if settings.pin_channels else []),
    ]


def _frame_logs(client: V3Client, dev_euis: Sequence[str]) -> Iterator[FrameLog | None]:
    for dev_eui in dev_euis:
        with suppress(DeviceOffLimitsError):
            yield (log := client.frame_log(dev_eui))
            if log is None:
                return


def _mode(settings: Settings, logs: Sequence[FrameLog]) -> Finding:
    # The ADR bit of every downlink is the server's `disable_adr`, inverted.
    adr_bits = {frame.adr for log in logs for frame in log.frames if frame.downlink}
    mode = settings.v3_mode
    if mode == "disable_adr" and adr_bits == {True}:
        problem = "V3_MODE is disable_adr, but the server's downlinks show that its ADR is on"
        return Finding("mode", False, f"{problem}: set disable_adr=true there, and restart it")
    if mode == "default" and adr_bits == {False}:
        return Finding("mode", False, "the server's ADR is off: set V3_MODE=disable_adr")
    return Finding("mode", mode != "default", f"{mode}: {_MODE_COSTS[mode]}")


def _frame_log(logs: Sequence[FrameLog | None]) -> Finding:
    if None in logs:
        return Finding(
            "frame log",
            False,
            "the server keeps none, so refusals, power and NbTrans go unseen: "
            "set per_device_frame_log_max_history to 10 or more in [monitoring]",
        )
    if any(log and log.frames for log in logs):
        return Finding("frame log", True, "it shows the devices' answers")
    return Finding("frame log", True, "not checked: no device of this server has been heard yet")


def _channels(settings: Settings, server_region: str) -> Finding:
    region = find_region(server_region)
    if region is not None and region in map(find_region, settings.channels_hz):
        return Finding("channels", True, "listed; their order must be that of the server's file")
    return Finding(
        "channels",
        False,
        f"nothing is pinned until channels_hz lists the server's {server_region} channels, "
        "in the order of its configuration file",
    )
