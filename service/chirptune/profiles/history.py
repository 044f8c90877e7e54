"""How much of a device's past is kept."""

# The newest this many of each kind of event, so that repeats and joins crowd out no uplink.
# 200 frames give a link's level to 0.15 dB, and cover a week of an hourly sender.
HISTORY_EVENTS = 200
