"""No estimator at all: the values alone, from one untagged run."""

from desgrad._analysis.evidence import NO_GRADIENT, Evidence
from desgrad._estimators.estimator import Estimator


class ValuesOnly(Estimator):
    name, is_compared = NO_GRADIENT, False

    def estimate(self, evidence: Evidence, output: str, purpose: str) -> Evidence:
        return evidence
