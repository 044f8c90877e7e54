"""Frames against the bytes of a session with ChirpStack 4.20, which took ours and sent its own."""

import pytest

from chirptune.radio.mac import LinkAdrReq
from chirptune.radio.regions import EU868
from chirptune_sim.testbed.virtual.channels import cf_list
from chirptune_sim.testbed.virtual.crypto import SessionKeys
from chirptune_sim.testbed.virtual.frames import DataFrame, FType, JoinAccept, JoinRequest

APP_KEY = bytes.fromhex("e52a73b652fab4538e1e07dd5716f264")
KEYS = SessionKeys(
    dev_addr=0x019CE050,
    nwk_s_key=bytes.fromhex("add7784c875482484e526da79abc0dc4"),
    app_s_key=bytes.fromhex("eca6035e5ef822e732d675da3e94c68b"),
)
JOIN_REQUEST = bytes.fromhex("00000000000000000001000000000000a00100bb26d138")
JOIN_ACCEPT = bytes.fromhex("20b366541a628af276a699f7afc11a744af40d2a1fd7ef73848b02ace37d8e037a")
DOWNLINK = bytes.fromhex("6050e09c018500000330ff0001d2e33a13")
UPLINK = bytes.fromhex("4050e09c01820100030701bd9c3bc032e5fa5ebe8c53dfdacf4742fcfc706960f5")


def test_a_join_gives_the_servers_keys_and_channels():
    assert JoinRequest("a000000000000001", dev_nonce=1).seal(APP_KEY) == JOIN_REQUEST
    accept = JoinAccept.open(JOIN_ACCEPT, APP_KEY)
    assert (accept.keys(APP_KEY, dev_nonce=1), accept.cf_list) == (KEYS, cf_list(EU868))
    assert accept.seal(APP_KEY) == JOIN_ACCEPT
    assert JoinAccept.open(JOIN_ACCEPT, bytes(16)) is None


def test_data_frames_are_the_servers_bytes():
    answer = DataFrame(FType.UNCONFIRMED_DATA_UP, 1, b"\x03\x07", 1, bytes(18), adr=True)
    assert answer.seal(KEYS) == UPLINK
    assert DataFrame.open(UPLINK, KEYS, next_f_cnt=1) == answer
    assert DataFrame.open(DOWNLINK, KEYS, 0).f_opts == LinkAdrReq(3, 0, 0xFF, 0, 1).to_bytes()


def test_a_change_to_any_byte_fails_the_mic():
    for index in range(len(UPLINK)):
        changed = UPLINK[:index] + bytes([UPLINK[index] ^ 1]) + UPLINK[index + 1 :]
        assert DataFrame.open(changed, KEYS, 1) is None


@pytest.mark.parametrize(("f_cnt", "expected"), [(65_536, 65_530), (65_535, 65_536), (0, 70_000)])
def test_the_counter_is_found_past_16_bits_for_a_repeat_and_after_a_reset(f_cnt, expected):
    phy = DataFrame(FType.UNCONFIRMED_DATA_UP, f_cnt).seal(KEYS)
    assert DataFrame.open(phy, KEYS, expected).f_cnt == f_cnt
