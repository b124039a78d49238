"""Estimating samples again, from their coarse codes and from a solution."""

import math
from dataclasses import replace

import numpy as np
import scipy

from bigsar.arrays import MISSING, Complex, Real
from bigsar.kernels.jit import kernel, summing_kernel
from bigsar.solvers.problem import Problem

# Powers are compared over three times three squares of this side.
_SIDE = 16
# The λ, over the noise's rms, at which the priors that filter remove it best.
_STRENGTH, _NUDGE = 1.9, 0.03


def reestimate_samples(problem: Problem, solution: Complex, errors: Real) -> None:
    """Change the problem's echoes, and the solution's scale. `errors` is the share of power that each lost.

    A quantiser's output is 1 − error times the sample, plus noise. Once that gain is undone, each sample
    moves towards the solution's prediction by the share of their difference that is noise. By Stein's lemma
    that is the noise's power over the difference's, less what the solution has itself fitted.
    """
    if not problem.level:
        return
    count, lost, noise = _undo_gain(problem.echo, errors)
    if not noise:
        return
    solution /= np.float32(1 - lost / count)
    model, fitted = solution, problem.prior.degrees_of_freedom(solution)
    if fitted is None:
        threshold = _STRENGTH * math.sqrt(noise / math.prod(problem.extent))
        model, fitted = _filtered(problem, solution, threshold)
    prediction = problem.predict(model, None if model is solution else model)
    noises, differences = scipy.ndimage.uniform_filter(_powers(problem.echo, prediction, errors), (1, 3, 3))
    shares = max(1 - fitted / count, 0) * noises / differences.clip(1e-200)
    _move(problem.echo, prediction, shares.clip(0, 1).astype(np.float32))


@summing_kernel
def _undo_gain(echo: Complex, errors: Real) -> tuple[int, float, float]:
    """Returns how many samples were measured, the sum of their errors, and the noise's energy."""
    count, lost, noise = 0, 0.0, 0.0
    for i in range(echo.shape[0]):
        for j in range(echo.shape[1]):
            echo[i, j] = value = echo[i, j] * (np.float32(1) / (np.float32(1) - errors[i, j]))
            if not np.isnan(value.real):
                count, lost, noise = count + 1, lost + errors[i, j], noise + errors[i, j] * _power(value)
    return count, lost, noise


@summing_kernel
def _power(value: np.complex64) -> float:
    return float(np.float64(value.real) ** 2 + np.float64(value.imag) ** 2)


@summing_kernel
def _powers(echo: Complex, prediction: Complex, errors: Real) -> Real:
    """The energies of the noise and of the difference, in each square."""
    sums = np.zeros((2, -(-echo.shape[0] // _SIDE), -(-echo.shape[1] // _SIDE)))
    for i in range(echo.shape[0]):
        for j in range(echo.shape[1]):
            if not np.isnan(echo[i, j].real):
                sums[0, i // _SIDE, j // _SIDE] += errors[i, j] * _power(echo[i, j])
                sums[1, i // _SIDE, j // _SIDE] += _power(prediction[i, j] - echo[i, j])
    return sums


@kernel
def _move(echo: Complex, prediction: Complex, shares: Real) -> None:
    for i in range(echo.shape[0]):
        for j in range(echo.shape[1]):
            echo[i, j] += shares[i // _SIDE, j // _SIDE] * (prediction[i, j] - echo[i, j])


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
    return model, problem.operator.bound * float(np.vdot(nudge, nudged).real) / 2
