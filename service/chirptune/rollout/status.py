"""The words for how a plan and each of its devices stand. They are stored and public."""

from enum import StrEnum


class PlanState(StrEnum):
    QUEUED = "queued"
    SOLVING = "solving"
    FAILED = "failed"
    READY = "ready"
    """A dry run: nothing was written to ChirpStack."""
    ROLLING_OUT = "rolling_out"
    PAUSED = "paused"
    APPLIED = "applied"
    ROLLING_BACK = "rolling_back"
    ROLLED_BACK = "rolled_back"
    SUPERSEDED = "superseded"
    """A later plan, or the return to standard ADR, took its place."""
    CANCELLED = "cancelled"


UNDER_WAY = (PlanState.ROLLING_OUT, PlanState.PAUSED, PlanState.ROLLING_BACK)


class Status(StrEnum):
    PLANNED = "planned"
    """Would change if the plan were applied."""
    UNCHANGED = "unchanged"
    PENDING = "pending"
    CONFIRMED = "confirmed"
    UNVERIFIED = "unverified"
    """Probably in force, but nothing that the server reports can show it."""
    REFUSED = "refused"
    UNANSWERED = "unanswered"
    HELD_BACK = "held_back"
    """Stopped short of the plan, because the link no longer carries it."""
    SILENT = "silent"
    RESCUED = "rescued"
    DRIFTED = "drifted"
    """The device or the server has changed the settings to some that are not on its ladder."""
    VOID = "void"
    """The device started a new session."""
    SKIPPED = "skipped"
    CANCELLED = "cancelled"
    ROLLING_BACK = "rolling_back"
    ROLLED_BACK = "rolled_back"
    RELEASED = "released"
