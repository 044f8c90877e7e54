"""The device's side of the application downlink, in C and in Python."""

import random
from dataclasses import replace

import pytest

from chirptune.chirpstack.downlink.message import Answer, decode_answer, encode, token
from chirptune.radio.mac import LinkAdrAns, LinkAdrReq
from chirptune.radio.regions import CN470, EU868, IN865, US915
from chirptune.radio.settings import RadioSettings
from chirptune_sim.testbed.virtual.channels import cf_list
from chirptune_sim.testbed.virtual.downlink_firmware import DownlinkFirmware
from chirptune_sim.testbed.virtual.mac_layer import MacLayer, Quirks
from tests.support.c_handler import CFirmware

F_PORT = 199
PIN = RadioSettings(3, 2, 2, (867_300_000,))
TWO_SUB_BANDS = US915.with_channels(US915.default_channels_hz[8:24])


class Bench:
    """One joined device, with no air."""

    def __init__(self, firmware, region, quirks):
        self.firmware, self.mac = firmware, MacLayer(region, quirks, dr=1)
        self.mac.apply_cf_list(cf_list(region))
        firmware.on_join(self.mac)

    def ask(self, payload):
        self.firmware.on_downlink(self.mac, F_PORT, payload)
        sent = self.firmware.on_uplink(self.mac)
        return sent and sent[1]

    def uplink(self):
        """True if it carries a LinkCheckReq."""
        self.mac.link_check_wanted = False
        self.firmware.on_uplink(self.mac)
        return self.mac.link_check_wanted

    def link_adr(self, ch_mask, ch_mask_cntl=0):
        self.mac.link_adr([LinkAdrReq(self.mac.dr, 0, ch_mask, ch_mask_cntl, 1)], adr=True)
        self.firmware.on_downlink(self.mac, None, b"")

    def new_channel(self, index, frequency_hz):
        self.mac.channels.define(index, frequency_hz)
        self.firmware.on_downlink(self.mac, None, b"")


@pytest.fixture(params=["c", "python"])
def bench(request):
    def make(region=EU868, **quirks):
        if request.param == "python":
            return Bench(DownlinkFirmware(F_PORT), region, Quirks(**quirks))
        firmware = CFirmware(request.getfixturevalue("c_library"), F_PORT)
        return Bench(firmware, region, Quirks(**quirks))

    return make


def test_the_message_is_laid_out_as_documented():
    message = encode(PIN)
    assert (message[0], message[3:]) == (1, bytes([0x32, 2]) + (8_673_000).to_bytes(3, "little"))
    assert int.from_bytes(message[1:3], "little") == token(PIN)
    assert token(PIN) != token(replace(PIN, channels_hz=(867_500_000,)))


@pytest.mark.parametrize("region", [EU868, IN865, US915, CN470], ids=lambda region: region.name)
def test_it_takes_a_pin_and_returns_to_the_networks_channels(bench, region):
    device = bench(region)
    network = set(device.mac.channels.enabled)
    pin = RadioSettings(2, 3, 2, tuple(sorted(region.channels_hz[-2:])))
    for settings in (pin, replace(pin, channels_hz=region.channels_hz[:2]), RadioSettings(1)):
        assert decode_answer(device.ask(encode(settings))) == Answer(token(settings), LinkAdrAns())
        assert device.mac.settings == settings
    assert device.mac.channels.enabled == network


@pytest.mark.parametrize(
    ("change", "refused"),
    [
        ({"dr": 9}, "dr_ack"),
        ({"tx_power_index": 8}, "tx_power_ack"),
        ({"channels_hz": (867_300_000, 869_100_000)}, "ch_mask_ack"),
        ({"channels_hz": (867_300_000, 867_300_000)}, "ch_mask_ack"),
        ({"channels_hz": (867_900_000,)}, "ch_mask_ack"),
        ({"channels_hz": (0,)}, "ch_mask_ack"),
    ],
)
def test_one_bad_value_changes_nothing(bench, change, refused):
    device = bench(lacking_channels_hz=[867_900_000])
    device.ask(encode(PIN))
    answer = decode_answer(device.ask(encode(replace(RadioSettings(5), **change))))
    assert answer.verdict == LinkAdrAns(**{refused: False})
    assert device.mac.settings == PIN


@pytest.mark.parametrize("channels_hz", [(903_900_000,), (902_300_000, 902_500_000)])
def test_us915_keeps_two_channels_of_the_network(bench, channels_hz):
    device = bench(US915)
    answer = decode_answer(device.ask(encode(RadioSettings(2, channels_hz=channels_hz))))
    assert answer.verdict == LinkAdrAns(ch_mask_ack=False)
    assert device.mac.settings == RadioSettings(1)


@pytest.mark.parametrize(
    "message",
    [
        "02abcd3201",
        "01abcd",
        "01abcd32",
        "01abcd3200",
        "01abcd3210",
        "01abcd3201e856",
        "01abcd3201" + "e85684" * 9,
    ],
)
def test_a_malformed_or_newer_message_is_answered_as_not_understood(bench, message):
    device = bench()
    assert device.ask(bytes.fromhex(message)).hex() == "01abcd80"
    assert device.mac.settings == RadioSettings(1)


def test_a_message_too_short_for_a_token_gets_no_answer(bench):
    assert bench().ask(b"\x01\xab") is None


def test_it_asks_eight_times_and_then_returns_to_all_channels(bench):
    device = bench()
    device.ask(encode(PIN))
    assert [device.uplink() for _ in range(39)] == [False] * 31 + [True] * 8
    assert device.mac.settings == PIN
    assert not any(device.uplink() for _ in range(100))
    assert device.mac.settings == replace(PIN, channels_hz=None)


def test_an_answered_link_check_keeps_the_pin(bench):
    device = bench()
    device.ask(encode(PIN))
    for _ in range(500):
        if device.uplink():
            device.firmware.on_downlink(device.mac, None, b"")
    assert device.mac.settings == PIN


def test_the_servers_mask_outranks_the_pin_for_good(bench):
    device = bench()
    device.ask(encode(PIN))
    device.link_adr(0b0001_0111)
    assert not any(device.uplink() for _ in range(100))
    device.ask(encode(RadioSettings(1)))
    assert device.mac.channels.enabled == {0, 1, 2, 4}


def test_a_resent_channel_does_not_strand_it_on_two(bench):
    device = bench()
    device.ask(encode(PIN))
    device.new_channel(6, 867_700_000)
    device.uplink()
    assert device.mac.settings.channels_hz is None


def test_a_link_adr_req_for_one_bank_brings_back_the_other_too(bench):
    device = bench(TWO_SUB_BANDS)
    device.ask(encode(RadioSettings(2, channels_hz=TWO_SUB_BANDS.channels_hz[:2])))
    device.link_adr(0xFF00)
    device.uplink()
    assert device.mac.settings.channels_hz is None


def random_message(draw, region):
    channels_hz = draw.choices([*region.channels_hz, 869_100_000], k=draw.choice([0, 1, 1, 2, 3]))
    settings = RadioSettings(draw.randrange(7), draw.randrange(9), 1, tuple(channels_hz) or None)
    message = bytearray(encode(settings))
    if draw.random() < 0.2:
        message[draw.randrange(len(message))] = draw.randrange(256)
    if draw.random() < 0.1:
        message = message[: draw.randrange(9)] + draw.randbytes(draw.randrange(30))
    return bytes(message)


def random_step(draw, region):
    """A method of Bench, and its arguments."""
    match draw.randrange(8):
        case 0:
            ch_mask = draw.choice([0x00FF, 0xFF00, draw.getrandbits(8), draw.getrandbits(16)])
            return [("link_adr", ch_mask, draw.randrange(7))]
        case 1:
            index = draw.randrange(3, 10)
            return [("new_channel", index, draw.choice([0, 866_000_000 + 100_000 * index]))]
        case 2:
            return [("uplink",)] * draw.randrange(60)
    return [("ask", random_message(draw, region))]


@pytest.mark.parametrize("region", [EU868, TWO_SUB_BANDS, CN470], ids=lambda region: region.name)
def test_c_and_python_agree_on_random_input(c_library, region):
    statuses = set()
    for seed in range(25):
        draw = random.Random(seed)
        firmwares = CFirmware(c_library, F_PORT), DownlinkFirmware(F_PORT)
        c, python = (Bench(firmware, region, Quirks()) for firmware in firmwares)
        for name, *arguments in (step for _ in range(30) for step in random_step(draw, region)):
            result = getattr(c, name)(*arguments)
            assert result == getattr(python, name)(*arguments), seed
            assert c.mac.channels.enabled == python.mac.channels.enabled, seed
            assert c.mac.settings == python.mac.settings, seed
            statuses.update(result[-1:] if isinstance(result, bytes) else ())
    assert statuses >= {0b111, 0b110, 0b101, 0x80}
