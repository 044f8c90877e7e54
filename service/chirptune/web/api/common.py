"""What the routes share: their context, paging, and time as the outside knows it."""

import re
from datetime import UTC, datetime
from typing import Annotated, Generic, TypeVar

from fastapi import Depends, Query, Request
from pydantic import BaseModel, ConfigDict, Field

from chirptune.clock import Clock
from chirptune.errors import InputError
from chirptune.runtime.context import Context

# The largest integer that both databases take for any column.
LARGEST_INTEGER = 2**31 - 1

_Item = TypeVar("_Item")


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


AppContext = Annotated[Context, Depends(_context)]
Limit = Annotated[int, Query(ge=0, le=LARGEST_INTEGER, description="The most items to give.")]
Offset = Annotated[int, Query(ge=0, le=LARGEST_INTEGER, description="How many items to skip.")]
EVERYTHING = LARGEST_INTEGER


class Page(BaseModel, Generic[_Item]):
    items: list[_Item]
    total: int = Field(description="How many there are, on all pages together.")


class Radio(BaseModel):
    """A device's radio settings."""

    model_config = ConfigDict(from_attributes=True)

    dr: int
    tx_power_index: int = Field(description="0 is full power.")
    nb_trans: int
    channels_hz: list[int] | None = Field(description="Null: it hops over all channels.")


def wall_time(clock: Clock, service_s: float) -> datetime:
    return datetime.fromtimestamp(round(clock.to_wall(service_s), 3), UTC)


def checked_dev_eui(text: str) -> str:
    if not re.fullmatch(r"[0-9a-fA-F]{16}", text):
        raise InputError("a DevEUI is 16 hexadecimal digits")
    return text.lower()
