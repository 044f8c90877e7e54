"""The whole loop with pinning on, for either ChirpStack version."""

from chirptune_sim.testbed.virtual.downlink_firmware import DownlinkFirmware
from tests.support.loop import Loop
from tests.support.network import VIRTUAL_FORMS
from tests.support.v3_network import V3_FORMS
from tests.support.watch import F_PORT

PINNING_SERVERS = [
    *(("disable_adr", form) for form in V3_FORMS),
    # To the stand-in, which sends no other commands, the two modes are nearly the same.
    *(("disable_mac_commands", form) for form in V3_FORMS if form != "virtual"),
    *(("v4", form) for form in VIRTUAL_FORMS),
]


class PinningLoop(Loop):
    def __init__(self, net, database_url, **settings):
        super().__init__(net, database_url, pin_channels=True, downlink_duty_cycle=0.05, **settings)

    def add_device(self, level_dbm=-108.0, **fields):
        """On v3 the tag and the firmware do nothing."""
        opted_in = {"tags": {"chirptune_downlink": "true"}, "firmware": DownlinkFirmware(F_PORT)}
        return self.net.add_device(level_dbm, **opted_in | fields)

    def plan(self, policy="approx", **options):
        return super().plan(policy, **{"pin_channels": True} | options)


def frequencies_of(device, uplinks):
    return {sent.frequency_hz for sent in list(device.transmissions)[-uplinks:]}
