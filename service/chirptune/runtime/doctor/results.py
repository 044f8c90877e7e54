"""What a check answers."""

from dataclasses import dataclass
from enum import StrEnum


class Verdict(StrEnum):
    OK = "ok"
    WARN = "warn"
    """It works, or may be meant so, but an operator should know."""
    FAIL = "FAIL"
    SKIP = "skip"


@dataclass(frozen=True, slots=True)
class CheckResult:
    subject: str
    verdict: Verdict
    message: str
    public_warning: str | None = None
    """The fault and its remedy for `/readyz`, which anyone may read: no names or addresses."""

    @classmethod
    def public(cls, subject: str, verdict: Verdict, message: str) -> "CheckResult":
        """A fault whose message is fit for `/readyz` as it is."""
        return cls(subject, verdict, message, message)
