"""What is wrong on a network that no plan can mend, and what the operator can do about it."""

from chirptune.findings.diagnose import diagnose
from chirptune.findings.finding import CODES, Finding, Severity, finding_json

__all__ = ["CODES", "Finding", "Severity", "diagnose", "finding_json"]
