"""A finding, and the running of those that apply at an entry point."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._warn import warn
from ..exceptions import CalibrationWarning
from ._evidence import Evidence

Details = dict[str, Any] | None  # what fills in a message, or None if the data is sound
Test = Callable[[Evidence], Details]

ANY = "samples", "powers"
CHANCE = 1e-5  # the most that a test may find in sound data


@dataclass(frozen=True)
class Finding:
    """One thing that can be wrong with data: its test, its message and its cure."""

    name: str
    message: str
    cure: str
    at: tuple[str, ...] = ("fit", "scan", "check")
    category: Any = CalibrationWarning  # or an error to raise
    on: tuple[str, ...] = ("samples",)  # or "powers", which a detector of power alone may get
    explains: tuple[str, ...] = ()  # later findings that it causes, whose own cures would mislead

    def __call__(self, test: Test) -> Test:
        """Register the finding, as the decorator of its test."""
        _FINDINGS.append((self, test))
        return test


_FINDINGS: list[tuple[Finding, Test]] = []


def findings(entry: str, evidence: Evidence) -> dict[Finding, str]:
    """Return what is found, each with its message and cure, or raise if it is an error."""
    found: dict[Finding, str] = {}
    for finding, test in _FINDINGS:
        cause = next((text for each, text in found.items() if finding.name in each.explains), "")
        fatal = not issubclass(finding.category, Warning)
        applies = entry in finding.at and evidence.kind in finding.on
        if applies and (fatal or not cause) and (details := test(evidence)) is not None:
            found[finding] = f"{finding.message} {finding.cure}".format(**details).strip()
            if fatal:
                raise finding.category(cause or found[finding])
    return found


def survey(entry: str, evidence: Evidence, by_law: bool = True) -> None:
    """Warn or raise for each finding; unless ``by_law``, ignore what only breaks the law."""
    for finding, text in findings(entry, evidence).items():
        if by_law or finding.category is not CalibrationWarning:
            warn(text, finding.category)
