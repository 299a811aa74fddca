"""Hong and Liu's (2010, §5) estimator, from a model that forces observations into a window."""

from collections.abc import Mapping

import numpy as np

from desgrad._analysis.evidence import Evidence
from desgrad._analysis.intervals import rough_stderr
from desgrad._analysis.probabilities import Probability
from desgrad._analysis.statistic import FOR_MEAN
from desgrad._analysis.unbiased import AimedEvidence
from desgrad._errors import ModelError
from desgrad._estimators.by_draw.base import ByDraw
from desgrad._estimators.by_draw.probe import Probe
from desgrad._estimators.estimator import Choice
from desgrad._estimators.nominal import Case
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan
from desgrad._simulation.truncated import Forced
from desgrad._tags.rows import PATHWISE

_DISAGREEMENT = 6  # standard errors; the kernel's are rough, and it has a bias of its own
_CUT_OFF = "The forced paths disagree with the ordinary ones. Check the sampler's bounds."


class ImportanceSampling(ByDraw):
    name, smooths, is_compared = "is", True, False  # it needs a model that is written for it

    def objection(self, case: Case) -> str | None:
        finding = self.finding(PATHWISE, case)
        return None if finding is None else finding.reason

    def prepare(self, chosen: Mapping[Case, Choice]) -> None:
        blocks, self._rows = self.nominal.in_blocks(_forced), {}
        if not any(blocks):
            raise ModelError("The model forces no observation: see dg.TruncatedSampler for how to.")
        for name, recorded in self.nominal.outputs.items():
            if own := [block[name] for block in blocks if name in block]:
                self._rows[name] = rows = np.concatenate(own)[recorded.base.warmup :]
                if len(rows) != len(recorded.base) or np.ptp(rows[:, 0]):
                    raise ModelError(
                        "Every observation of an output must be forced, and to one threshold."
                    )

    def estimate(self, evidence: Evidence, output: str, purpose: str) -> Evidence:
        sample = self.nominal.outputs[output].sample(PATHWISE)
        if purpose == FOR_MEAN or output not in self._rows:
            return self.explained(evidence, sample, "nothing is forced here", "ipa")
        rows, y = self._rows[output], float(self._rows[output][0, 0])
        plain = self.explained(evidence, sample, "forced into a narrow window")
        aimed = plain.recast(
            AimedEvidence, threshold=y, densities=rows[:, 1], forced_slopes=rows[:, 2:]
        )
        # Bounds that cut off part of the window bias the result, which the kernel shows.
        ours, theirs = (each.linear(Probability(y)).columns(1) for each in (aimed, plain))
        noise = np.hypot(rough_stderr(ours.errors - theirs.errors), theirs.bias)
        is_apart = np.abs(ours.estimates - theirs.estimates) > _DISAGREEMENT * noise
        return aimed.warned(_CUT_OFF) if is_apart.any() and not theirs.warnings else aimed


def _forced(model: Model, plan: Plan) -> dict[str, np.ndarray]:
    """By output, a row for each observation: the threshold, the density, and the slopes."""
    found: dict[str, list[np.ndarray]] = {}

    def collect(probe: Probe) -> None:
        for name, hints in probe.hints.items():
            if own := [hint for hint in hints if isinstance(hint, Forced)]:
                slopes = probe.slopes([each.value for each in own], PATHWISE)
                found.setdefault(name, []).append(np.hstack([[each[:2] for each in own], slopes]))

    Probe(model, plan, [PATHWISE], collect)
    return {name: np.concatenate(rows) for name, rows in found.items()}
