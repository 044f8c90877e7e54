"""An operator's limits on devices: by device, by tag or by device profile."""

from fastapi import APIRouter
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from chirptune.errors import InputError
from chirptune.rollout.overrides import Override, Scope, contradiction, effective_fields
from chirptune.store.commands import lock_plans
from chirptune.store.overrides import load_overrides, save_override
from chirptune.store.profiles import load_profiles
from chirptune.web.api.common import EVERYTHING, AppContext, Limit, Offset, Page, checked_dev_eui

router = APIRouter(tags=["overrides"])

LONGEST_KEY = 256

OverrideFields = dict[str, bool | int | float]


class StoredOverride(BaseModel):
    scope: Scope
    key: str
    fields: OverrideFields = Field(description="Those of `Override` that are set.")


@router.get("/overrides")
def list_overrides(
    context: AppContext, limit: Limit = EVERYTHING, offset: Offset = 0
) -> Page[StoredOverride]:
    """By scope and key."""
    with context.engine.connect() as connection:
        stored = list(load_overrides(connection).items())
    items = [
        StoredOverride(scope=scope, key=key, fields=override.fields())
        for (scope, key), override in stored[offset : offset + limit]
    ]
    return Page(items=items, total=len(stored))


@router.put("/overrides/{scope}/{key:path}")
def put_override(context: AppContext, scope: Scope, key: str, body: Override) -> StoredOverride:
    """Replace an override.

    `key` is a DevEUI, a tag as `name` or `name=value`, or a device profile's ID or name.
    """
    key = _checked_key(scope, key)
    with context.engine.begin() as connection:
        lock_plans(connection)
        save_unless_contradicted(connection, scope, key, body)
    return StoredOverride(scope=scope, key=key, fields=body.fields())


@router.delete("/overrides/{scope}/{key:path}", status_code=204)
def delete_override(context: AppContext, scope: Scope, key: str) -> None:
    """Remove an override, if there is one."""
    with context.engine.begin() as connection:
        save_override(connection, scope, _checked_key(scope, key), Override.model_validate({}))


def save_unless_contradicted(
    connection: Connection, scope: Scope, key: str, override: Override
) -> None:
    """It is checked on each device that has an override of its own.

    Where only a tag and a device profile disagree, plans leave the device alone and say why.
    """
    before = load_overrides(connection, [key] if scope is Scope.DEVICE else None)
    after = before | {(scope, key): override}
    dev_euis = [dev_eui for own_scope, dev_eui in after if own_scope is Scope.DEVICE]
    for profile in load_profiles(connection, dev_euis):
        clash = contradiction(effective_fields(after, profile.device))
        if clash and clash != contradiction(effective_fields(before, profile.device)):
            raise InputError(f"with the other overrides that apply to {profile.dev_eui}, {clash}")
    save_override(connection, scope, key, override)


def _checked_key(scope: Scope, key: str) -> str:
    if scope is Scope.DEVICE:
        return checked_dev_eui(key)
    if not 0 < len(key) <= LONGEST_KEY or "\0" in key:
        raise InputError(f"an override's key is 1 to {LONGEST_KEY} characters, none of them NUL")
    return key
