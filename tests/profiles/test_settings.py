"""What accepted settings tell, and when they stop telling it."""

import pytest

from chirptune.profiles.events import Join
from chirptune.profiles.learn import learn_profile
from chirptune.radio.settings import RadioSettings
from tests.profiles.streams import DEVICE, accepted, stream, time_s


def test_samples_at_different_powers_give_one_level():
    uplinks = [*stream(range(50), -100), *stream(range(50, 100), -108)]
    profile = learn_profile(uplinks, [accepted(0), accepted(50, power=4, nb_trans=2)])
    link = profile.links[0]
    assert (link.level_dbm, link.spread_db) == pytest.approx((-100, 2), abs=0.5)
    assert (link.samples, profile.recent_frames) == (100, 50)
    assert (profile.settings, profile.power_known) == (RadioSettings(5, 4, 2), True)


def test_unknown_power_is_taken_as_full():
    profile = learn_profile(stream(range(50), -108))
    assert (profile.settings.tx_power_index, profile.power_known) == (0, False)
    assert profile.links[0].level_dbm == pytest.approx(-108, abs=0.6)


def test_once_power_is_known_samples_at_an_unknown_one_are_dropped():
    uplinks = [*stream(range(150), -110), *stream(range(150, 175), -102)]
    profile = learn_profile(uplinks, [accepted(150, power=1)])
    assert profile.links[0].level_dbm == pytest.approx(-100, abs=1)
    assert (profile.links[0].shadow_db, profile.power_known) == (0, True)


def test_a_radio_that_ignores_power_steps_is_known_by_its_present_level():
    profile = learn_profile(stream(range(100), -110), [accepted(0), accepted(70, power=3)])
    assert profile.links[0].level_dbm - 2 * 3 == pytest.approx(-110, abs=1)
    assert profile.power_known


def test_a_silent_return_to_full_power_is_noticed_and_power_is_learned_again():
    uplinks = [*stream(range(50), -110), *stream(range(50, 60), -100)]
    profile = learn_profile(uplinks, [accepted(0, power=5)])
    assert (profile.settings.tx_power_index, profile.power_known) == (0, False)
    assert profile.links[0].level_dbm == pytest.approx(-100, abs=1.5)

    uplinks += stream(range(60, 90), -110)
    profile = learn_profile(uplinks, [accepted(0, power=5), accepted(60, power=5)])
    assert (profile.settings.tx_power_index, profile.power_known) == (5, True)
    link = profile.links[0]
    assert (link.level_dbm, link.shadow_db) == pytest.approx((-100, 0), abs=1)


def test_plain_noise_never_casts_doubt_on_the_power():
    known = [accepted(0, power=3)]
    assert all(learn_profile(stream(range(200), seed=s), known).power_known for s in range(100))


def test_a_data_rate_that_nobody_asked_for_voids_the_settings():
    uplinks = [*stream(range(30), -110), *stream(range(30, 33), -104, dr=4, sf=8)]
    profile = learn_profile(uplinks, [accepted(0, power=3, nb_trans=2)])
    assert (profile.settings, profile.power_known) == (RadioSettings(4), False)


def test_settings_from_before_the_history_hold_unless_the_device_has_joined_since():
    uplinks, known = stream(range(500, 550)), [accepted(10, power=3)]
    assert learn_profile(uplinks, known).power_known
    assert not learn_profile([*uplinks, Join(DEVICE, time_s(20))], known).power_known


def test_a_mask_holds_while_the_uplinks_keep_to_it():
    known = [accepted(0, channels_hz=(868_100_000,))]
    pinned = stream(range(20))
    assert learn_profile(pinned, known).settings.channels_hz == (868_100_000,)
    strayed = learn_profile([*pinned, *stream([20], frequency_hz=868_300_000)], known)
    assert strayed.settings.channels_hz is None
    assert strayed.channels_seen_hz == (868_100_000, 868_300_000)
