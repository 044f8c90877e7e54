"""Findings as an operator reads them."""

from collections.abc import Sequence

from rich.padding import Padding
from rich.text import Text

from chirptune.cli.console import out
from chirptune.findings import Finding
from chirptune.findings.finding import Named

_MOST_NAMES = 5


def print_findings(findings: Sequence[Finding]) -> None:
    if findings:
        out.print("\nFindings, worst first:")
    for finding in findings:
        out.print(f"{finding.code} ({finding.severity})", style="bold")
        lines = [f"{finding.summary} {finding.evidence}"]
        if finding.gateways:
            lines.append(f"Gateways: {_listed(finding.gateways)}")
        lines += [f"Devices: {_listed(finding.devices)}", f"What to do: {finding.remedy}"]
        out.print(Padding(Text("\n".join(lines)), (0, 0, 0, 2), expand=False))


def _listed(everyone: Sequence[Named]) -> str:
    shown = [f"{name} ({eui})" if name else eui for eui, name in everyone[:_MOST_NAMES]]
    more = len(everyone) - len(shown)
    listed = ", ".join(shown) + (f" and {more:,} more" if more else "")
    # A name could otherwise send control codes to the terminal.
    return "".join(c if c.isprintable() else "?" for c in listed)
