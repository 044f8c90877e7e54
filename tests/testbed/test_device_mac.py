"""A device's MAC layer against LoRaWAN 1.0.3 and the Regional Parameters."""

import pytest

from chirptune.radio.mac import LinkAdrAns, LinkAdrReq
from chirptune.radio.regions import AU915, EU868, REGIONS, US915
from chirptune.radio.settings import RadioSettings
from chirptune_sim.testbed.virtual.channels import cf_list
from chirptune_sim.testbed.virtual.mac_layer import MacLayer, Quirks


def joined(region=EU868, dr=2, **quirks):
    mac = MacLayer(region, Quirks(**quirks), dr)
    mac.apply_cf_list(cf_list(region))
    return mac


def masks(*pairs):
    return [LinkAdrReq(3, 1, ch_mask, ch_mask_cntl, 2) for ch_mask_cntl, ch_mask in pairs]


@pytest.mark.parametrize(
    ("region", "block", "channels_mhz"),
    [
        (EU868, masks((0, 0b1001)), [867.1, 868.1]),
        (EU868, masks((0, 0b1), (6, 0)), None),
        (US915, masks((7, 0), (0, 0x0300)), [903.9, 904.1]),
        (US915, masks((0, 0), (3, 0xC000)), [914.7, 914.9]),
        (US915, masks((7, 0), (5, 0b10)), None),
    ],
)
def test_a_block_is_one_request(region, block, channels_mhz):
    mac = joined(region)
    assert mac.link_adr(block, adr=True).accepted
    channels_hz = channels_mhz and tuple(round(mhz * 1e6) for mhz in channels_mhz)
    assert mac.settings == RadioSettings(3, 1, 2, channels_hz)


@pytest.mark.parametrize(
    ("mac", "block", "lacking"),
    [
        (joined(), masks((0, 0)), "ch_mask_ack"),
        (joined(), masks((0, 0x01FF)), "ch_mask_ack"),
        (joined(), masks((1, 1)), "ch_mask_ack"),
        (joined(lacking_channels_hz={867_100_000}), masks((0, 0xFF)), "ch_mask_ack"),
        (joined(US915), masks((0, 0x0100)), "ch_mask_ack"),
        (joined(US915, checks_each_mask=True), masks((7, 0), (0, 0xFF00)), "ch_mask_ack"),
        (joined(), [LinkAdrReq(9, 1, 0x07, 0, 2)], "dr_ack"),
        (joined(AU915), [LinkAdrReq(0, 1, 0xFF00, 0, 2)], "dr_ack"),
        (joined(), [LinkAdrReq(3, 8, 0x07, 0, 2)], "tx_power_ack"),
    ],
)
def test_one_bad_part_refuses_the_whole_request(mac, block, lacking):
    before = mac.settings
    assert mac.link_adr(block, adr=True) == LinkAdrAns(**{lacking: False})
    assert mac.settings == before


def test_fifteen_keeps_a_setting_and_nb_trans_zero_is_one():
    mac = joined()
    mac.tx_power_index, mac.nb_trans = 4, 3
    mac.link_adr([LinkAdrReq(15, 15, 0xFF, 0, 0)], adr=True)
    assert mac.settings == RadioSettings(2, 4, 1)


def test_with_adr_off_only_the_mask_is_taken():
    mac = joined()
    assert mac.link_adr(masks((0, 0b1)), adr=False) == LinkAdrAns(True, False, False)
    assert mac.settings == RadioSettings(2, channels_hz=(868_100_000,))


def test_back_off_restores_power_then_slows_down_then_opens_the_default_channels():
    mac = joined()
    mac.link_adr([LinkAdrReq(2, 3, 0b1000, 0, 2)], adr=True)
    pinned, changes, asking = (867_100_000,), {}, []
    for unanswered in range(250):
        before = mac.settings
        if mac.count_uplink():
            asking.append(unanswered)
        if mac.settings != before:
            changes[unanswered] = mac.settings
    assert changes == {
        96: RadioSettings(2, 0, 2, pinned),
        128: RadioSettings(1, 0, 2, pinned),
        160: RadioSettings(0, 0, 2, pinned),
        192: RadioSettings(0, 0, 1, pinned + EU868.default_channels_hz),
    }
    assert asking == list(range(64, 192))


@pytest.mark.parametrize("region", REGIONS.values(), ids=list(REGIONS))
def test_a_strong_device_reaches_the_fastest_dr_on_all_channels(open_network, region):
    network = open_network("virtual", region)
    device = network.add_device(-70)
    network.run_uplinks(device, 5)
    fastest = region.plannable_data_rates[-1].dr
    assert (device.settings.dr, device.settings.channels_hz) == (fastest, None)
    assert device.tally.delivered == 5
