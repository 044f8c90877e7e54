"""How real links vary. The figures are the middle of four public traces of fixed devices."""

from statistics import NormalDist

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
"""That share of frames fades by this many standard deviations more than a Gaussian has them."""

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

_NORMAL = NormalDist()


def share_above_floor(z: float) -> float:
    """Of the frames of a link whose mean is `z` standard deviations above the SNR floor."""
    return (1 - TAIL_SHARE) * _NORMAL.cdf(z) + TAIL_SHARE * _NORMAL.cdf(z - TAIL_DEPTH)
