"""Masks against the ChMaskCntl tables of the Regional Parameters."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from chirptune.radio.masks import MaskError, check_channels, check_indices, link_adr_block
from chirptune.radio.regions import AU915, CN470, EU868, REGIONS, US915
from chirptune.radio.settings import RadioSettings

FIXED = [region for region in REGIONS.values() if region.fixed_channels]
DYNAMIC = [region for region in REGIONS.values() if not region.fixed_channels]


def step(region, defined, enabled, command):
    """One command, by the specification's table for the region."""
    bits = {bit for bit in range(16) if command.ch_mask >> bit & 1}
    control = command.ch_mask_cntl
    last_bank = {"US915": 4, "AU915": 4, "CN470": 5}.get(region.name, 0)
    if control <= last_bank:
        named = {16 * control + bit for bit in bits}
        assert named <= defined
        return {index for index in enabled if index // 16 != control} | named
    if last_bank == 4:
        assert control in (6, 7)
        assert command.ch_mask < 0x100
        return {64 + bit for bit in bits} | set(range(64) if control == 6 else ())
    assert control == 6
    return set(defined)


def masks_after_each_step(region, defined, enabled, channels_hz):
    block = link_adr_block(region, RadioSettings(2, channels_hz=channels_hz))
    return [enabled := step(region, defined, enabled, command) for command in block]


@st.composite
def fixed_cases(draw):
    region = draw(st.sampled_from(FIXED))
    grid = region.default_channels_hz
    heard = draw(st.sets(st.sampled_from(grid), min_size=1, max_size=4))
    region = region.with_channels(region.sub_bands_of(heard))
    pin = draw(st.sets(st.sampled_from(region.channels_hz), min_size=region.min_channels))
    defined = set(range(72 if len(grid) == 64 else 96))
    before = draw(st.sets(st.sampled_from(sorted(defined)), min_size=1))
    return region, tuple(sorted(pin)), defined, before


def narrow_hz(region, indices):
    return tuple(hz for index, hz in enumerate(region.default_channels_hz) if index in indices)


@given(fixed_cases())
def test_a_fixed_plan_ends_on_the_pin_from_any_mask_and_no_step_is_empty(case):
    region, pin, defined, before = case
    masks = masks_after_each_step(region, defined, before, pin)
    assert all(narrow_hz(region, mask) for mask in masks)
    assert narrow_hz(region, masks[-1]) == pin


@given(fixed_cases())
def test_a_fixed_plan_returns_to_the_networks_channels_and_no_others(case):
    region, pin, defined, before = case
    pinned = masks_after_each_step(region, defined, before, pin)[-1]
    masks = masks_after_each_step(region, defined, pinned, None)
    assert all(len(narrow_hz(region, mask)) >= region.min_channels for mask in masks)
    assert narrow_hz(region, masks[-1]) == region.channels_hz


@given(st.sampled_from(DYNAMIC), st.permutations(range(1, 14)), st.data())
def test_a_dynamic_plan_follows_the_servers_order(region, slots, data):
    extra_hz = [region.band_hz[0] + 110_000 * slot for slot in slots]
    table = [*region.default_channels_hz, *extra_hz]
    region = region.with_channels(extra_hz)
    pin = tuple(sorted(data.draw(st.sets(st.sampled_from(table), min_size=1))))
    defined = set(range(len(table)))
    [mask] = masks_after_each_step(region, defined, defined, pin)
    assert sorted(table[index] for index in mask) == list(pin)


@pytest.mark.parametrize("region", DYNAMIC, ids=lambda region: region.name)
def test_hopping_turns_on_just_what_the_device_has(region):
    assert masks_after_each_step(region, {0, 1, 4}, {4}, None) == [{0, 1, 4}]


@pytest.mark.parametrize(
    ("region", "channels_hz", "commands"),
    [
        (EU868, (867_300_000,), "0321100002"),
        (EU868, None, "0321000062"),
        (US915, (903_900_000, 904_100_000), "0321000302 0321000012 0321000022 0321000032"),
        (US915, None, "032100ff02"),
        (AU915, (918_000_000, 918_200_000), "032100c002 0321000012 0321000022 0321000032"),
        (CN470, (486_300_000,), "0321010052 " + " ".join(f"03210000{b}2" for b in range(5))),
    ],
)
def test_bytes_are_those_of_the_specification(region, channels_hz, commands):
    block = link_adr_block(region, RadioSettings(2, 1, 2, channels_hz))
    assert " ".join(command.to_bytes().hex() for command in block) == commands


@pytest.mark.parametrize(
    ("region", "channels_hz", "seen_hz", "cause"),
    [
        (EU868, (867_100_000,), (867_300_000,), "not known to have a channel at 867.1 MHz"),
        (EU868, (869_100_000,), (869_100_000,), "not known to have"),
        (EU868, (), (868_100_000,), "at least 1"),
        (US915, (903_900_000,), (903_900_000,), "at least 2"),
        (US915, (903_900_000, 903_900_000), (903_900_000,), "at least 2"),
        (US915, (902_300_000, 902_500_000), (902_300_000,), "not known to have"),
        (US915, None, (902_300_000,), "heard on none"),
    ],
)
def test_unsafe_channels_are_refused_with_the_cause(region, channels_hz, seen_hz, cause):
    with pytest.raises(MaskError, match=cause):
        check_channels(region, channels_hz, seen_hz)


def test_only_default_channels_have_an_index_without_the_servers_order():
    check_indices(EU868, (868_100_000, 868_500_000))
    with pytest.raises(MaskError, match=r"867\.1 MHz is not known"):
        check_indices(EU868, (868_100_000, 867_100_000))


def test_a_seventeenth_channel_has_no_mask():
    region = EU868.with_channels(865_100_000 + 200_000 * slot for slot in range(14))
    with pytest.raises(MaskError, match="first 16"):
        link_adr_block(region, RadioSettings(0, channels_hz=region.channels_hz[-1:]))
