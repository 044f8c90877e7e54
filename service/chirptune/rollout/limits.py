"""All that narrows what a plan may do to a device, gathered into its `Limits`."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from chirptune.planning.choices import SETTLING_FRAMES
from chirptune.planning.request import Limits
from chirptune.profiles.events import DeviceInfo, UplinkKind
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.moves import COOLDOWN_S
from chirptune.rollout.overrides import Overrides, effective_fields, override_limits
from chirptune.rollout.route import Abilities
from chirptune.rollout.states import DeviceRollout, Silent
from chirptune.rollout.waves import in_control_group


@dataclass(frozen=True, slots=True)
class Rules:
    """What the operator allows."""

    overrides: Overrides
    tenants: Collection[str] = ()
    applications: Collection[str] = ()
    control_share: float = 0.0

    def excludes(self, device: DeviceInfo) -> str | None:
        """Why the device belongs to standard ADR, if it does."""
        if in_control_group(device.dev_eui, self.control_share):
            return "in the control group, which stays under ChirpStack's ADR"
        if self.tenants and not {device.tenant_id, device.tenant_name} & set(self.tenants):
            return "outside the tenants in scope"
        application = {device.application_id, device.application_name}
        if self.applications and not application & set(self.applications):
            return "outside the applications in scope"
        fields = effective_fields(self.overrides, device)
        return override_limits(fields).fixed_because if fields.get("exclude") else None

    def limits(
        self,
        profile: TrafficProfile,
        rollout: DeviceRollout | None,
        abilities: Abilities,
        now_s: float,
    ) -> Limits:
        if because := self.excludes(profile.device) or _cooldown(rollout, now_s):
            return Limits(fixed_because=because)
        limits = override_limits(effective_fields(self.overrides, profile.device))
        if rollout is not None:
            limits = replace(
                limits,
                refused_drs=rollout.restrictions.refused_drs,
                refused_tx_power_indices=rollout.restrictions.refused_tx_power_indices,
                can_set_channels=not rollout.restrictions.no_masks,
                min_nb_trans=1 if rollout.restrictions.no_repeats else limits.min_nb_trans,
                max_nb_trans=1 if rollout.restrictions.no_repeats else limits.max_nb_trans,
                dr_under_adr=rollout.dr_under_adr if rollout.steered else None,
            )
        return _within(abilities, limits, profile)


def objection(profile: TrafficProfile, limits: Limits, wanted: RadioSettings) -> str | None:
    """Why a plan's row no longer holds. The device and its overrides may have changed since."""
    now = profile.settings
    if limits.fixed_because:
        return limits.fixed_because
    if not profile.adr or profile.carriage is not UplinkKind.LORA:
        return "it no longer sends LoRa with ADR on"
    bolder = wanted.dr > now.dr or wanted.tx_power_index > now.tx_power_index
    bound_to_move = now.dr < limits.min_dr or now.tx_power_index < limits.min_tx_power_index
    if bolder and profile.session.frames < SETTLING_FRAMES and not bound_to_move:
        return "it has rejoined since the plan was made"
    for name in ("dr", "tx_power_index", "nb_trans"):
        low, high = getattr(limits, f"min_{name}"), getattr(limits, f"max_{name}")
        if low <= getattr(now, name) <= high and not low <= getattr(wanted, name) <= high:
            return f"an override now bounds its {name} to {low}..{high}"
    if wanted.dr in limits.refused_drs or wanted.tx_power_index in limits.refused_tx_power_indices:
        return "it has refused these settings"
    return None


def _cooldown(rollout: DeviceRollout | None, now_s: float) -> str | None:
    if rollout is None:
        return None
    if isinstance(rollout.state, Silent):
        return "it is silent"
    # A longer one was set while the host's clock was ahead.
    left_s = rollout.restrictions.cooldown_until_s - now_s
    return rollout.restrictions.cooldown_because if 0 < left_s < 2 * COOLDOWN_S else None


def _within(abilities: Abilities, limits: Limits, profile: TrafficProfile) -> Limits:
    limits = replace(limits, can_set_channels=limits.can_set_channels and abilities.channels)
    if abilities.data_rate or limits.fixed_because:
        return limits
    if not limits.can_set_channels:
        return replace(limits, fixed_because="the server's own ADR would undo any change")
    now = profile.settings
    return replace(
        limits,
        min_dr=now.dr,
        max_dr=now.dr,
        min_tx_power_index=now.tx_power_index,
        max_tx_power_index=now.tx_power_index,
        min_nb_trans=now.nb_trans,
        max_nb_trans=now.nb_trans,
    )
