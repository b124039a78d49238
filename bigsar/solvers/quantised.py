"""Estimating samples again, from their coarse codes and from a solution."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter

from bigsar.arrays import MISSING, Complex, Real
from bigsar.priors.support import Support
from bigsar.solvers.problem import Problem

_WINDOW = 33
# The λ, over the noise's rms, at which the priors that filter remove it best.
_STRENGTH, _NUDGE = 1.9, 0.03


def reestimate(problem: Problem, solution: Complex, errors: Real) -> None:
    """Change the problem's echoes, and the solution's scale. `errors` is the share of power that each lost.

    A quantiser's output is 1 − error times the sample, plus noise. Once that gain is undone, each sample
    moves towards the solution's prediction by the share of their difference that is noise. By Stein's lemma
    that is the noise's power over the difference's, less what the solution has itself fitted.
    """
    echo, measured = problem.echo, ~np.isnan(problem.echo)
    if not (count := np.count_nonzero(measured)) or not problem.level or not errors.any(where=measured):
        return
    solution /= 1 - errors.mean(where=measured)
    with np.errstate(invalid="ignore"):
        echo /= 1 - errors
    if isinstance(problem.prior, Support):
        model, fitted = solution, float(np.count_nonzero(problem.prior.chosen))
    elif problem.prior.sparse:
        model, fitted = solution, float(np.count_nonzero(solution))
    else:
        noise = math.sqrt(np.nanmean(errors * np.square(np.abs(echo) / problem.level)) * problem.density)
        model, fitted = _filtered(problem, solution, _STRENGTH * noise * problem.level)
    difference = problem.predict(model, np.empty_like(model) if model is solution else model)
    difference -= echo

    def power(values: Complex) -> Real:
        amplitude = np.nan_to_num(np.abs(values), copy=False) / np.float32(problem.level)
        return uniform_filter(np.square(amplitude, out=amplitude), _WINDOW)

    share = power(echo)
    share *= errors
    share *= np.float32(max(1 - fitted / count, 0))
    share /= power(difference).clip(1e-20)
    difference *= share.clip(0, 1, out=share)
    echo += difference


def _filtered(problem: Problem, solution: Complex, threshold: float) -> tuple[Complex, float]:
    """What a prior that filters makes of the echoes when set to their noise, and its degrees of freedom.

    Those are counted by how it responds to a little more noise.
    """
    model = solution.copy()
    problem.descend(model)
    model += solution
    signs = np.random.PCG64(0).random_raw(problem.echo.size // 4 + 1).view(np.int8)[: 2 * problem.echo.size]
    probe = (
        np.copysign(np.float32(_NUDGE * threshold), signs, dtype=np.float32)
        .view(np.complex64)
        .reshape(problem.echo.shape)
    )
    probe[np.isnan(problem.echo)] = MISSING
    nudge = problem.zeros()
    replace(problem, echo=probe).descend(nudge, is_zero=True)
    del probe
    nudged = model + nudge
    for image in (model, nudged):
        problem.prior.for_one_solve().shrink(problem.stack(image), threshold, 1.0)
    nudged -= model
    unit = np.float32(1 / (_NUDGE * threshold))
    nudged *= unit
    nudge *= unit
    return model, problem.bound * float(np.vdot(nudge, nudged).real) / 2
