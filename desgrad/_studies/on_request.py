"""A study on an engine so fast that each output is worked out only when it is asked for.

Outputs that are expected together share one pass. Each is then analysed as if it were alone, so
that its estimates do not depend on what else was asked for.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from desgrad._analysis.statistic import FOR_MEAN, FOR_VALUES
from desgrad._analysis.store import Found, Store
from desgrad._choosing.audits import audited, structure_audit
from desgrad._choosing.estimation import estimated
from desgrad._engines.study import Study
from desgrad._errors import InputError
from desgrad._estimators.estimator import lanes_for
from desgrad._estimators.nominal import Case, Nominal
from desgrad._simulation.events import no_score_error
from desgrad._simulation.recording import Recording
from desgrad._tags.rows import LIKELIHOOD, PATHWISE

Lanes = tuple[int, ...]

_CELLS_IN_A_PASS = 40_000_000  # numbers, which take some hundreds of megabytes
_NEARLY_ALWAYS_WANTED = 2  # the first outputs; replications record them in their first pass
_CELLS_AN_ENTRY, _CELLS_A_TAG = 4, 2  # the second is for each lane and parameter


def on_request(study: Study, recording: Recording | None = None) -> Store:
    """Its `too_few` is filled in by the first pass, or by a recording of the same run."""
    source = _Passes(study)
    if recording is not None:
        source.learn_from(recording)
    return Store(study.structure.outputs, source, too_few=source.too_few)


class _Passes:
    def __init__(self, study: Study) -> None:
        self._study, self._first = study, study.structure.outputs[0]
        self._expected: Sequence[str] = ()
        self._at_hand: dict[Lanes, Recording] = {}  # the latest pass of each kind
        self._tallies: dict[str, int] = {}
        self.too_few: set[str] = set()

    def expect(self, names: Sequence[str]) -> None:
        if self._expected and not names:
            self._at_hand.clear()
        self._expected = names

    def learn_from(self, recording: Recording) -> None:
        study = self._study
        if recording.tallies and not self._tallies:
            self._tallies = {name: recording.tallies[name] for name in study.structure.outputs}
            self.too_few |= {
                x for x, count in self._tallies.items() if count < study.fewest_entries
            }

    def __call__(self, name: str, purpose: str) -> Found:
        # The first output's mean is nearly always wanted, and one pass then serves for both.
        is_early = purpose == FOR_VALUES and name == self._first
        lanes = self._lanes(name, FOR_MEAN if is_early else purpose)
        if is_early and lanes == (PATHWISE,):
            return None
        recording = self._recording(name, purpose, lanes, is_kept=is_early)
        if name not in recording.records:
            raise InputError(f"{name!r} was never observed in this run. Run for longer.")
        recording = _only(recording, [name])
        recording.require_complete()
        plan = replace(self._study.plan, outputs=[name])
        study = replace(self._study, plan=plan, purposes=[purpose])
        nominal = (Nominal if purpose == FOR_VALUES else audited)(study, recording)
        if name not in nominal.outputs:
            raise InputError(f"{name!r} has too few observations to analyse. Run for longer.")
        if study.method != "auto" and lanes == (LIKELIHOOD,):
            for j in np.flatnonzero(~nominal.outputs[name].has_score(LIKELIHOOD)):
                raise no_score_error(study.model.names[j], recording.missing_scores)
        if purpose == FOR_VALUES:
            return nominal.evidence(name, [], [])
        return estimated(nominal).found(name, purpose)

    def _recording(self, name: str, purpose: str, lanes: Lanes, is_kept: bool) -> Recording:
        whole = self._study
        # In a long run the derivatives have a say in the warm-up, and so in the values.
        serves_all = purpose == FOR_VALUES and not whole.plan.steady
        for own, recording in list(self._at_hand.items()):
            if name in recording.plan.outputs and (own == lanes or serves_all):
                if not (self._expected or purpose == FOR_VALUES):  # its evidence is now kept
                    others = [each for each in recording.plan.outputs if each != name]
                    self._at_hand[own] = _only(recording, others)
                return recording
        self._at_hand.pop(lanes, None)
        study = replace(
            whole, plan=replace(whole.plan, outputs=self._with_others(name, purpose, lanes))
        )
        recording = study.nominal(lanes)
        whole.plan = replace(study.plan, outputs=())  # Ctrl-C may have cut it short
        self.learn_from(recording)
        if is_kept or self._expected:
            self._at_hand[lanes] = recording
        return recording

    def _with_others(self, name: str, purpose: str, lanes: Lanes) -> list[str]:
        """Those that are expected after it and need the same tags, as far as they fit."""
        expected, names = list(self._expected), [name]
        is_apart = partial(self._study.engine.is_quicker_alone, self._study.plan, lanes)
        if name == self._first and not (self._tallies or self._study.plan.steady):
            return list(self._study.structure.outputs[:_NEARLY_ALWAYS_WANTED])
        if name not in expected or not self._tallies or is_apart(name):
            return names
        cells = _CELLS_AN_ENTRY + _CELLS_A_TAG * len(lanes) * len(self._study.model.names)
        room = _CELLS_IN_A_PASS / cells - self._tallies[name]
        for other in expected[expected.index(name) + 1 :]:
            if (room := room - self._tallies[other]) < 0:
                break
            if self._lanes(other, purpose) == lanes and not is_apart(other):
                names.append(other)
        return names

    def _lanes(self, name: str, purpose: str) -> Lanes:
        """One lane alone, if the model's structure says that all parameters take the same."""
        study = self._study
        if purpose == FOR_VALUES:
            return ()
        if study.method == "auto" and (audit := structure_audit(study)):
            cases = (Case(name, j, purpose) for j in range(len(study.model.names)))
            found = (audit.finding(PATHWISE, case) for case in cases)
            is_spoilt = {bool(each and each.spoils(purpose)) for each in found}
            if len(is_spoilt) < 2:
                return (LIKELIHOOD,) if True in is_spoilt else (PATHWISE,)
        return lanes_for(study.method)


def _only(recording: Recording, names: Sequence[str]) -> Recording:
    records = {name: each for name, each in recording.records.items() if name in names}
    snapshots = recording.snapshots if records else None
    plan = replace(recording.plan, outputs=names)
    return replace(recording, plan=plan, records=records, snapshots=snapshots)
