"""Each gateway's load, and what is wrong on the network."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, BackgroundTasks, Depends, Query, Request
from pydantic import BaseModel, Field

from chirptune.findings import CODES, Severity, finding_json
from chirptune.web.api.common import EVERYTHING, AppContext, Limit, Offset, Page, wall_time
from chirptune.web.fleet_report import FleetReport, GatewayLoad

router = APIRouter(tags=["network"])


class Cell(BaseModel):
    frequency_hz: int
    sf: int
    utilisation: float = Field(description="Seconds of frames that it can hear, in each second.")


class NamedGateway(BaseModel):
    gateway_id: str
    name: str = Field(description="From ChirpStack v4. Empty where it gives none.")


class Gateway(NamedGateway):
    regions: list[str]
    devices: int = Field(description="Those that it has heard, less those gone silent.")
    best_for_devices: int = Field(description="Those that no other gateway hears better.")
    max_utilisation: float
    load: list[Cell] = Field(description="A channel and SF that nobody uses is absent.")


class Gateways(Page[Gateway]):
    computed_at: datetime


class NamedDevice(BaseModel):
    dev_eui: str
    name: str


class Finding(BaseModel):
    code: str = Field(description=f"One of {', '.join(CODES)}.")
    severity: Severity
    summary: str
    evidence: str
    remedy: str
    devices: list[NamedDevice] = Field(description="Those that suffer from it, the worst first.")
    gateways: list[NamedGateway]


class Findings(Page[Finding]):
    computed_at: datetime


def _report(request: Request, tasks: BackgroundTasks) -> FleetReport:
    report: FleetReport = request.app.state.fleet_report.get(later=tasks.add_task)
    return report


Report = Annotated[FleetReport, Depends(_report)]


@router.get("/gateways")
def list_gateways(
    context: AppContext,
    report: Report,
    limit: Limit = EVERYTHING,
    offset: Offset = 0,
    gateway_ids: Annotated[str, Query(description="Only these, separated by commas.")] = "",
) -> Gateways:
    """Load by channel and SF, the busiest gateway first."""
    wanted = set(gateway_ids.lower().split(",")) if gateway_ids else report.gateways
    found = [each for each in report.gateways if each in wanted]
    return Gateways(
        items=[_gateway(each, report.gateways[each]) for each in found[offset : offset + limit]],
        total=len(found),
        computed_at=wall_time(context.clock, report.computed_s),
    )


@router.get("/findings")
def list_findings(
    context: AppContext, report: Report, limit: Limit = EVERYTHING, offset: Offset = 0
) -> Findings:
    """What is wrong on the network and what to do about it, the worst first."""
    return Findings(
        items=[Finding(**finding_json(each)) for each in report.findings[offset : offset + limit]],
        total=len(report.findings),
        computed_at=wall_time(context.clock, report.computed_s),
    )


def _gateway(gateway_id: str, load: GatewayLoad) -> Gateway:
    cells = [
        Cell(frequency_hz=hz, sf=sf, utilisation=round(share, 8))
        for (hz, sf), share in sorted(load.utilisation.items())
    ]
    return Gateway(
        gateway_id=gateway_id,
        name=load.name,
        regions=sorted(load.regions),
        devices=load.devices,
        best_for_devices=load.best_for_devices,
        max_utilisation=max((cell.utilisation for cell in cells), default=0.0),
        load=cells,
    )
