"""Code that works on floats works on tagged numbers, and keeps their tags where it can."""

import copy
import pickle
import statistics

import numpy as np
import pandas as pd
import pytest
from helpers import assert_estimate
from scipy import special, stats

import desgrad as dg

pytestmark = pytest.mark.core

# With x a number, a an array and s a Series. The result is that of the last statement.
KEEP = """
np.mean(a*x)
np.std(a*x)
np.median(a*x)
np.percentile(a*x,90)
np.isnan(a*x).any() + np.isfinite(a*x).all() + np.isclose(a*x,2).any()
np.round(a*x,1)[0] + np.rint(a*x)[0] + np.floor(a*x)[0]
np.interp(2.5,a*x,a)
np.exp(np.maximum(a*x-3,0)).sum()
np.exp(np.where(a>1,a*x,0.)).sum()
np.sqrt(np.append(a*x,1.)).sum()
np.log(np.clip(a*x,3,5)).sum()
np.linalg.solve(np.eye(3)*x,a)[0]
np.linalg.norm(a*x)
np.histogram(a*x)[0][0]
np.random.default_rng(1).poisson(a*x)[0]
np.random.default_rng(1).choice(3,p=a*x/(a*x).sum())
special.erf(a*x)[0] + special.gammainc(2,a*x)[0] + special.gammainc(2,x)
np.cumsum(a*x)[-1] + np.maximum.accumulate(a*x)[1] + np.diff(a*x,prepend=0)[0]
np.average(a,weights=a*x) + np.nanmean(a*x)
(a*x).mean().item() + (a*x).sum().round(1) + (a*x).std(ddof=1)
b=-a*x; b.sort(); b[0]
b=a*x; b+=x; b[1:]*=b[:-1]; b.sum()
b=a*x; b[0]=x*x; b[b>6]=0; b.sum()
b=np.zeros_like(a*x); b[1]=x; b.sum()
b=a*x; c=b[1:]; c[0]=x**3; b.sum()
b=a*x; np.add.at(b,[0,0],x); b.sum()
b=a*x; np.random.default_rng(1).shuffle(b); b[0]
b=a*x; np.asarray(b)[0]=7; b.sum()
b=a*x; np.maximum(b,3,out=b); b.sum()
np.concatenate([[x],a*x,[1.]])[:2].sum()
np.vstack([a*x,a]).T.reshape(-1)[2]
(a*x)@a + np.outer(a*x,a).trace() + np.einsum('i,i',a*x,a)
np.cov(a*x,a*a)[0,1] + np.polyfit(a,a*x,1)[0]
np.split(a*x,3)[1][0] + np.divmod(a*x,2)[1][1]
sum(a*x) + max(a*x) + (a*x).tolist()[1]
(a*x).astype(int)[1] + (a*x).astype(float)[1] + (a*x).astype(object)[1]
copy.deepcopy(a*x)[1] + pickle.loads(pickle.dumps(a*x))[1]
(np.array([1,2],object)*x)[1] + np.multiply([1,2],x)[1] + np.array(2.)*x
(s*x).mean() + (s*x).std() + (s*x).quantile(.9) + (s*x).median()
(s*x).nlargest(1).iloc[0] + (s*x).round(1)[0]
(60/(s*x)+s).cumsum().diff().sum()
(s*x).values.sum() + (s*x).to_numpy()[1]
t=s.copy(); t*=x; t[0]=np.nan; t.mean() + t.count()
np.maximum(x,s).sum() + np.exp(s*x).sum() + np.isnan(s*x).any()
pd.DataFrame({'w':s*x}).mean(numeric_only=True)['w']
pd.DataFrame({'w':s*x,'g':[0,0,1]}).groupby('g').w.mean()[0]
pd.concat([s*x,s]).sum()
"""
DROP = """
statistics.mean([x,np.float64(2),1]) + statistics.variance([x,np.float64(2)])
np.random.default_rng(1).exponential(a*x)[0]
stats.norm.cdf(a*x)[0] + stats.sem(s*x)
np.array(a*x)[1]
b=a.copy(); b+=a*x; b.sum()
(s*x).describe()['mean'] + (s*x).rolling(2).mean()[1]
pd.DataFrame({'w':s*x,'g':[0,0,1]}).groupby('g').w.std()[0]
pd.to_timedelta(s*x,unit='m').dt.days[0] + (np.timedelta64(60,'D')*x > np.timedelta64(1,'D'))
"""


def evaluated(idiom, x):
    *statements, result = idiom.split("; ")
    modules = {"copy": copy, "pickle": pickle, "statistics": statistics, "special": special}
    a = np.array([1.0, 2.0, 3.0])
    names = {"x": x, "a": a, "s": pd.Series(a), "np": np, "pd": pd, "stats": stats, **modules}
    exec("\n".join(statements), names)
    return eval(result, names)


@pytest.mark.parametrize("idiom", [*KEEP.split("\n")[1:-1], *DROP.split("\n")[1:-1]])
def test_an_idiom_gives_what_it_gives_on_floats(idiom):
    tagged = evaluated(idiom, dg.Environment(seed=1).parameter("x", 2.13))
    assert float(tagged) == pytest.approx(float(evaluated(idiom, 2.13)), rel=1e-12)
    low, high = (float(evaluated(idiom, 2.13 + step)) for step in (-1e-6, 1e-6))
    slope = (high - low) / 2e-6 if idiom in KEEP else 0
    assert dg.derivative(tagged)["x"] == pytest.approx(slope, rel=1e-6, abs=1e-7)


def test_numpys_sampler_on_a_tagged_array_is_named_even_if_no_draw_changes():
    def model(env, rate):
        return np.random.poisson(np.array([1e-5, 2e-5]) * rate).sum() + env.stream("x").normal(rate)

    estimate = dg.replicate(model, {"rate": 3}, replications=100, seed=1)["result"].mean()
    assert "lost by the sampler" in estimate.warnings[0] and "np.random" in estimate.warnings[0]


def test_a_profile_of_poisson_counts():
    def model(rate):
        return np.random.poisson(np.array([1.0, 4.0, 5.0]) * rate).sum()

    estimate = dg.replicate(model, {"rate": 3}, replications=3000, seed=1)["result"].mean()
    assert_estimate(estimate, 30, {"rate": 10})


def fussy(env, mean):
    yield env.timeout(x := env.stream("x").exponential(mean))
    if type(x) is not float:
        raise TypeError("only floats")
    env.observe("x", x)


@pytest.mark.parametrize("size", [{"replications": 1000}, {"replications": 1000, "jobs": 2}])
def test_auto_falls_back_where_only_the_tagged_run_fails(size):
    estimate = dg.replicate(fussy, {"mean": 2}, seed=1, **size)["x"].mean()
    assert_estimate(estimate, 2, {"mean": 1})
    assert estimate.method["mean"] == "fd"
    assert "fails on tagged numbers" in estimate.warnings[0]
    assert "TypeError: only floats" in estimate.reason["mean"]


def test_a_forced_method_and_a_model_that_always_fails_still_raise():
    with pytest.raises(TypeError, match="only floats"):
        dg.replicate(fussy, {"mean": 2}, replications=5, method="ipa")
    with pytest.raises(ZeroDivisionError):
        dg.replicate(lambda mean: mean / 0, {"mean": 2}, replications=5)


def test_check_and_compare_survive_a_model_that_takes_only_floats():
    assert not dg.check(fussy, {"mean": 2}, replications=50, seed=1).ok
    table = dg.compare(fussy, {"mean": 2}, replications=50, seed=1).to_frame()
    assert table[table["applies"]].index.get_level_values("method").tolist() == ["fd"]
