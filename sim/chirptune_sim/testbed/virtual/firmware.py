"""Where application firmware plugs into a virtual device."""

from collections.abc import Sequence

from chirptune.radio.mac import LinkAdrAns, LinkAdrReq
from chirptune_sim.testbed.virtual.mac_layer import MacLayer


class Firmware:
    """Does nothing: override what you need. It changes radio settings through `mac`."""

    def on_join(self, mac: MacLayer) -> None:
        """A session has begun."""

    def on_uplink(self, mac: MacLayer) -> tuple[int, bytes] | None:
        """A message is due. An FPort and a payload take the place of the usual reading."""
        return None

    def on_downlink(self, mac: MacLayer, f_port: int | None, payload: bytes) -> None:
        """Any valid downlink, after its MAC commands. `f_port` is None if they were all of it."""

    def on_link_adr(self, mac: MacLayer, block: Sequence[LinkAdrReq], answer: LinkAdrAns) -> None:
        """The MAC layer has just obeyed or refused these requests."""
