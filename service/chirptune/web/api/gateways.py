"""Each gateway's load. It takes every profile to work out, so the answer is cached."""

from collections import defaultdict
from datetime import datetime

from fastapi import APIRouter, BackgroundTasks, Request
from pydantic import BaseModel, Field

from chirptune.planning.networks import split_by_region
from chirptune.rollout.chance import silence_limit_s
from chirptune.runtime.context import Context
from chirptune.store.events import last_event_s
from chirptune.store.overview import profiles_in_batches
from chirptune.web.api.common import EVERYTHING, Limit, Offset, Page, wall_time
from chirptune.web.api.gateway_load import GatewayLoad, add_load

router = APIRouter(tags=["gateways"])


class Cell(BaseModel):
    frequency_hz: int
    sf: int
    utilisation: float = Field(description="Seconds of frames that it can hear, in each second.")


class Gateway(BaseModel):
    gateway_id: str
    regions: list[str]
    devices: int = Field(description="Those that it has heard, less those gone silent.")
    best_for_devices: int = Field(description="Those that no other gateway hears better.")
    max_utilisation: float
    load: list[Cell] = Field(description="A channel and SF that nobody uses is absent.")


class Gateways(Page[Gateway]):
    computed_at: datetime


@router.get("/gateways")
def list_gateways(
    request: Request, tasks: BackgroundTasks, limit: Limit = EVERYTHING, offset: Offset = 0
) -> Gateways:
    """Load by channel and SF, the busiest gateway first."""
    gateways: Gateways = request.app.state.gateways.get(later=tasks.add_task)
    return gateways.model_copy(update={"items": gateways.items[offset : offset + limit]})


def all_gateways(context: Context) -> Gateways:
    settings, computed_at = context.settings, wall_time(context.clock, context.clock.now_s())
    with context.engine.connect() as connection:
        latest_s = last_event_s(connection) or 0.0
    loads: defaultdict[str, GatewayLoad] = defaultdict(GatewayLoad)
    for batch in profiles_in_batches(context.engine):
        sending = [p for p in batch if latest_s - p.last_seen_s <= silence_limit_s(p)]
        split = split_by_region(sending, settings.region, settings.channels_hz, settings.dwell_time)
        for network in split.networks:
            add_load(loads, network.region, network.profiles)
    items = [_gateway(gateway_id, load) for gateway_id, load in sorted(loads.items())]
    items.sort(key=lambda gateway: -gateway.max_utilisation)
    return Gateways(items=items, total=len(items), computed_at=computed_at)


def _gateway(gateway_id: str, load: GatewayLoad) -> Gateway:
    cells = [
        Cell(frequency_hz=hz, sf=sf, utilisation=round(share, 8))
        for (hz, sf), share in sorted(load.utilisation().items())
    ]
    return Gateway(
        gateway_id=gateway_id,
        regions=sorted(load.regions),
        devices=load.devices,
        best_for_devices=load.best_for_devices,
        max_utilisation=max(cell.utilisation for cell in cells),
        load=cells,
    )
