"""Gradient estimators. A new one is a subclass of `Estimator`, and a line in this table."""

from typing import Any

# By the name that `method=` takes. A class may be given by its path, so that the command line
# can list the names without loading them.
ESTIMATORS: dict[str, Any] = {
    "ipa": "desgrad._estimators.pathwise:Pathwise",
    "lr": "desgrad._estimators.score:Score",
    "fd": "desgrad._estimators.differences:Differences",
    "wd": "desgrad._estimators.by_draw.weak:WeakDerivative",
    "spa": "desgrad._estimators.by_draw.smoothed:Smoothed",
    "is": "desgrad._estimators.by_draw.importance:ImportanceSampling",
    "glr": "desgrad._estimators.by_draw.glr:GeneralisedLikelihoodRatio",
    "none": "desgrad._estimators.values:ValuesOnly",
}
