"""The same experiment on several variants of a model, with the same random numbers."""

from collections.abc import Callable, Mapping
from typing import Any

from desgrad._analysis.run import Run
from desgrad._engines.monitor import progress, silenced
from desgrad._engines.structure import bound, varied
from desgrad._errors import InputError, ModelError, Overloaded, unknown_name, warn
from desgrad._experiments.experiments import replicate, steady_state

_OF_BOTH = ("until", "precision", "method", "check", "engine", "jobs", "keep")
_OPTIONS = {
    replicate: ("replications", "warmup_time", *_OF_BOTH),
    steady_state: ("observations", "warmup", "runs", *_OF_BOTH),
}


def run_each(
    model: Callable[..., Any],
    variants: Mapping[Any, Mapping[str, Any]],
    params: Mapping[str, Any] | None,
    seed: int,
    gradients: bool,
    options: Mapping[str, Any],
) -> dict[Any, Run | str]:
    """A variant with no steady state gets the reason in place of a run. Ctrl-C keeps those done."""
    given = {name: x for name, x in options.items() if x is not None}
    experiment: Any = replicate if "replications" in given else steady_state
    for name in (each for each in given if each not in _OPTIONS[experiment]):
        raise unknown_name(f"argument of {experiment.__name__}():", name, _OPTIONS[experiment])
    given |= {"seed": seed} | ({} if gradients else {"method": "none"})
    cases = {name: varied(model, params, changes) for name, changes in variants.items()}
    for case in cases.values():  # so that a mistake in the last is found before the first is run
        bound(*case)
    found: dict[Any, Run | str] = {}
    errors = []
    with progress("comparing", len(cases)) as report, silenced():
        for name, case in cases.items():
            try:
                if (run := experiment(*case, **given)).status == "partial":
                    raise KeyboardInterrupt
                found[name] = run
            except (Overloaded, ModelError) as error:
                if experiment is replicate:
                    raise
                found[name] = str(error)
                errors.append(error)
            except KeyboardInterrupt:
                if len(found) == len(errors):
                    raise
                warn(
                    f"This result is partial: it was interrupted after {len(found)} of "
                    f"{len(cases)} runs."
                )
                break
            if report:
                report(len(found))
    if len(errors) == len(found):
        raise errors[0] if errors else InputError("There is nothing to run. Give at least one.")
    return found
