"""How real links vary. The figures are the middle of four public traces of fixed devices."""

from statistics import NormalDist
from typing import Any, TypeVar

Shares = TypeVar("Shares", bound=Any)
"""A number or an array."""

DRIFT_DB = 2.0
"""Standard deviation of a link's mean level over weeks."""
DRIFT_DAYS = 3.0
"""The time constant of that drift."""
SHARED_DRIFT = 0.3
"""The share of the drift's variance that a device's links have in common."""

CHANNEL_OFFSET_DB = 1.0
"""Standard deviation of a link's fixed offset on each channel."""

TAIL_SHARE = 0.014
TAIL_DEPTH = 3.1
"""That share of frames fades by this many standard deviations more than a Gaussian has them.

Such a fade hits all gateways at once.
"""

OUTSIDE_LOSS = 0.005
"""Frames that even strong links lose, at all gateways at once."""
OUTSIDE_LOSS_AFTER_LOSS = 3.0
"""How many times as likely that is for the frame after one that was lost so."""

GATEWAY_NOISE_SPREAD_DB = 2.0
"""Standard deviation of the noise from gateway to gateway."""
SNR_CEILINGS_DB = (9.0, 12.5)
"""Where a gateway's reported SNR saturates lies between these."""
SATURATED_SPREAD_DB = 1.4
"""Standard deviation of a saturated SNR from frame to frame."""

SHARED_FADING = 0.5
"""The correlation of a frame's level between gateways, and between the copies of a message.

Gateways show 0.1 to 0.5 from frame to frame. The device's distance from its rung adds to that.
"""

STANDARD_NORMAL = NormalDist()


def share_above_floor(z: float) -> float:
    """Of the frames of a link whose mean is `z` standard deviations above the SNR floor."""
    return (1 - TAIL_SHARE) * STANDARD_NORMAL.cdf(z) + TAIL_SHARE * STANDARD_NORMAL.cdf(
        z - TAIL_DEPTH
    )


def message_loss(frame_loss: Shares, fading_loss: Shares, nb_trans: Any) -> Shares:
    """The chance that every copy is lost. `fading_loss` is the part that copies tend to share."""
    # This exponent is near the normal distribution's joint tail for losses of 1 to 30%.
    together = nb_trans / (1 + 0.7 * SHARED_FADING * (nb_trans - 1))
    loss: Shares = frame_loss**nb_trans + fading_loss**together - fading_loss**nb_trans
    return loss
