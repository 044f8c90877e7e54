"""Which of the settings that a device accepted were in force for each of its messages."""

from bisect import bisect_right
from collections.abc import Sequence

from chirptune.profiles.profile import KnownSettings
from chirptune.profiles.timeline import MOST_TRANSMISSIONS, Message, Timeline
from chirptune.radio.settings import MAX_NB_TRANS, RadioSettings

# The time of acceptance may be that of the request, a frame or two before the change shows.
_LAG_MESSAGES = 2
_NB_TRANS_WINDOW = 8


def settings_in_force(
    timeline: Timeline, known: Sequence[KnownSettings], period_s: float
) -> list[KnownSettings | None]:
    """One entry for each message. A new session or a DR that nobody asked for voids them."""
    messages = timeline.messages
    if not known:
        return [None] * len(messages)
    waiting = sorted(known, key=lambda entry: (entry.since_s, str(entry.settings)), reverse=True)
    in_force: list[KnownSettings | None] = []
    current = offered = None
    patience = 0
    for index, message in enumerate(messages):
        uplink = message.uplink
        while waiting and uplink.time_s is not None and waiting[-1].since_s <= uplink.time_s:
            offered, patience = waiting.pop(), _LAG_MESSAGES
        if message.starts_session:
            current = None
            offered = offered if offered and offered.since_s == uplink.time_s else None
        elif index == 0 and offered and _predates(offered, message, timeline, period_s):
            offered = None
        if offered and offered.settings.dr == uplink.dr:
            current, offered = offered, None
        elif offered:
            offered, patience = (offered if patience else None), patience - 1
        if current and current.settings.dr != uplink.dr:
            current = None
        in_force.append(current)
    return in_force


def _predates(entry: KnownSettings, first: Message, timeline: Timeline, period_s: float) -> bool:
    """Whether it is from a session that ended before the history begins."""
    first_s = first.uplink.time_s or 0.0
    joins_s = timeline.join_times_s
    if bisect_right(joins_s, entry.since_s) < bisect_right(joins_s, first_s):
        return True
    # Generously, for the device may have sent more slowly then.
    return first_s - entry.since_s > 3 * (first.uplink.f_cnt + 10) * period_s


def present_settings(
    session: Sequence[Message], accepted: KnownSettings | None, tx_power_index: int
) -> RadioSettings:
    """What the session's last messages show, completed by what the device accepted."""
    dr = session[-1].uplink.dr
    if accepted is None:
        return RadioSettings(dr, tx_power_index, _nb_trans_shown(session))
    since = [m for m in session if (m.uplink.time_s or 0.0) > accepted.since_s]
    channels_hz = accepted.settings.channels_hz
    if channels_hz and any(m.uplink.frequency_hz not in channels_hz for m in since[_LAG_MESSAGES:]):
        channels_hz = None
    # Repeats may go unreported, so their absence refutes nothing.
    nb_trans = max(accepted.settings.nb_trans, _nb_trans_shown(since[_LAG_MESSAGES:]))
    return RadioSettings(dr, tx_power_index, nb_trans, channels_hz)


def since_nb_trans_changed(messages: Sequence[Message]) -> Sequence[Message]:
    """The last messages, as far back as they were repeated, or not, as the newest ones are."""
    repeating = _nb_trans_shown(messages) > 1
    for end in range(len(messages), 2 * _NB_TRANS_WINDOW - 1, -_NB_TRANS_WINDOW):
        shown = (_nb_trans_shown(messages[:at]) > 1 for at in (end, end - _NB_TRANS_WINDOW))
        if repeating not in shown:
            return messages[end:]
    return messages


def _nb_trans_shown(messages: Sequence[Message]) -> int:
    """The most copies that several of the last messages had. Confirmed retries are not NbTrans."""
    recent = messages[-_NB_TRANS_WINDOW:]
    copies = [m.copies for m in recent if not m.uplink.confirmed and m.copies <= MOST_TRANSMISSIONS]
    copies.sort(reverse=True)
    if not copies:
        return 1
    return min(copies[len(copies) // 3], MAX_NB_TRANS)
