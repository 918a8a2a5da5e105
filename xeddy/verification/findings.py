"""Says what a verification found in a few sentences, for the command's output and for the report."""

import numpy as np
import xarray as xr

from xeddy.verification.reference import SURE
from xeddy.verification.skill import Skill
from xeddy.verification.verification import Verification


def describe_findings(verification: Verification, skill: Skill) -> list[str]:
    """Return the sentences. All leads are pooled."""
    pooled = skill.scores(by_lead=False)
    members = pooled.sel(source="members")
    is_ensemble = verification.first_forecast.member_count > 1
    subject = "On average a member" if is_ensemble else "The model" if skill.leads is None else "The forecast"
    lines = [
        f"{subject} finds {_share(members, 'pod')} of the reference's eddies within "
        f"{verification.comparison.radius / 1e3:g} km, and {_share(members, 'far')} of its own are false alarms."
    ]
    if members["hits"] > 0:
        lines.append(f"The cores of a hit are {float(members['position_error']) / 1e3:.3g} km apart on average.")
    if "smoothed" in skill.sources:
        smoothed = pooled.sel(source="smoothed")
        lines.append(f"Smoothed, it finds {_share(smoothed, 'pod')}, with {_share(smoothed, 'far')} false alarms.")
    if is_ensemble and "mean" in skill.sources:
        of_members = skill.advantage("members", over="mean")
        of_consensus = skill.advantage("consensus", over="mean")
        lines += [
            _verdict("The members' probabilities", "their mean field", of_members, "calibrated_brier_skill"),
            _verdict("The eddies of the consensus", "those of the mean field", of_consensus, "csi"),
        ]
    if "persistence" in skill.sources:
        subject = "The members' eddies" if is_ensemble else "The forecast's eddies"
        lines.append(_verdict(subject, "persistence", skill.advantage("members", over="persistence"), "csi"))
    if verification.reference.member_count > 1:
        lines.append(
            f"The reference has {verification.reference.member_count} members, and only what {SURE:.0%} of them "
            "agree on counts. "
            f"They agree on whether a core is near in {float(pooled['scored_share']):.0%} of the common water."
        )
        best = pooled.sel(source="reference")
        lines.append(
            f"Even its own members find only {_share(best, 'pod')} of its eddies, with {_share(best, 'far')} false "
            "alarms. A perfect model would score about that."
        )
    return [*lines, *verification.notes]


def _share(scores: xr.Dataset, name: str) -> str:
    """Return a share as text, such as "63% (58 to 68%)"."""
    share, low, high = (float(scores[name + suffix]) for suffix in ("", "_q05", "_q95"))
    if np.isnan(share):
        return "an unknown share"
    return f"{share:.0%}" if np.isnan(low) else f"{share:.0%} ({100 * low:.0f} to {high:.0%})"


def _verdict(subject: str, other: str, advantage: xr.Dataset, name: str) -> str:
    """Say whether the `subject`, which is a plural, beats the `other` in the score `name`."""
    score = {"csi": "critical success index", "calibrated_brier_skill": "calibrated Brier skill"}[name]
    gain, low, high = (float(advantage[name + suffix]) for suffix in ("", "_q05", "_q95"))
    if np.isnan(gain):
        return f"{subject} cannot be compared with {other}, since no time gives both a score."
    if np.isnan(low):
        return f"{subject} differ from {other} by {gain:+.2f} in the {score}. The record is too small for an interval."
    verdict = "beat" if low > 0 else "are worse than" if high < 0 else "cannot be told from"
    return f"{subject} {verdict} {other}: the {score} differs by {gain:+.2f} ({low:+.2f} to {high:+.2f})."
