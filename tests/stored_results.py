"""What a stored result must give, as plain numbers."""

import contextlib

import numpy as np

import desgrad as dg


def figures(result):
    """Every estimate and standard error of any kind of result, by a label."""
    if isinstance(result, dg.Run):
        return {f"{name}: {k}": x for name in result for k, x in figures(result[name]).items()}
    if isinstance(result, dg.Output):
        questions = {
            "mean": lambda: figures(result.mean())["table"],
            "count": lambda: [len(result.values)],
            "quantile": lambda: figures(result.quantile(0.7))["table"],
            "above": lambda: figures(result.probability(above=2))["table"],
        }
        found = {}
        for label, question in questions.items():
            with contextlib.suppress(dg.DesgradError):  # a throughput has a mean only
                found[label] = question()
        return found
    if hasattr(result, "parameters"):
        size = {"until": 50} if isinstance(result, dg.QueueNetwork) else {}
        run = dg.replicate(result, replications=20, seed=1, check=False, method="ipa", **size)
        return {"means": run.summary()["mean"].tolist()}
    if not hasattr(result, "to_frame"):
        return {"table": [result.value, result.stderr]}
    table = result.to_frame()
    columns = [name for name in ("estimate", "stderr", "bias") if name in table]
    return {"table": np.nan_to_num(table[columns].to_numpy(float)).ravel().tolist()}
