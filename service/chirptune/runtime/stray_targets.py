"""Targets that ChirpStack holds and this database does not know, as after the loss of one."""

from contextlib import suppress

from chirptune.chirpstack.plugin import TARGET_VARIABLE
from chirptune.chirpstack.v4.client import V4Client
from chirptune.chirpstack.v4.targets import devices_with_targets, visible_tenant_ids
from chirptune.errors import InputError
from chirptune.rollout.route import DeviceOffLimitsError
from chirptune.runtime.context import Context
from chirptune.store.overview import profiles_in_batches, steered_statuses


def remove_stray_targets(context: Context, client: V4Client) -> int:
    """Within TENANTS and APPLICATIONS, since another chirptune may steer the rest."""
    tenant_ids, wanted = _tenants_in_scope(context, client), set(context.settings.applications)
    applications = (each for tenant_id in tenant_ids for each in client.applications(tenant_id))
    in_scope = {each.id for each in applications if not wanted or wanted & {each.id, each.name}}
    found = [
        d.dev_eui for d in devices_with_targets(client, tenant_ids) if d.application_id in in_scope
    ]
    with context.engine.connect() as connection:
        strays = sorted(set(found) - set(steered_statuses(connection, found)))
    return sum(_remove_target(client, dev_eui) for dev_eui in strays)


def _remove_target(client: V4Client, dev_eui: str) -> bool:
    device = None
    with suppress(DeviceOffLimitsError):
        device = client.device(dev_eui)
    if device is None or TARGET_VARIABLE not in device.variables:
        return False
    del device.variables[TARGET_VARIABLE]
    client.update_device(device)
    return True


def _tenants_in_scope(context: Context, client: V4Client) -> list[str]:
    wanted = set(context.settings.tenants)
    devices = (p.device for batch in profiles_in_batches(context.engine) for p in batch)
    known = wanted | {d.tenant_id for d in devices if not wanted or d.tenant_name in wanted}
    tenant_ids = [each for each in visible_tenant_ids(client, known) if not wanted or each in known]
    if not tenant_ids:
        raise InputError(
            "cannot search ChirpStack for targets that this database does not know: "
            "set CHIRPTUNE_TENANTS to the tenant's ID"
        )
    return tenant_ids
