"""Shen's and Xu and Zhou's solvers, against the same problems written with dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
import xarray as xr

import bigsar
from bigsar import BigsarError
from bigsar.dataset.spotlight import aperture_of
from bigsar.geometry.spotlight import GroundGrid
from bigsar.operators.spotlight.polar import SpotlightOperator
from bigsar.priors import find_prior
from bigsar.priors.magnitude.autoregression import NEIGHBOURS, SIMILARITY
from bigsar.priors.magnitude.dictionary import DEFAULT_ATOMS
from bigsar.priors.magnitude.published import ETA, Autoregressive
from bigsar.simulation.textures import landscape
from bigsar.solvers.alm import Alm
from bigsar.solvers.alternating import Alternating
from bigsar.solvers.problem import Problem
from tests import shen
from tests.commands import run
from tests.metrics import error_db
from tests.speckled import fields, psnr

SIZE, THRESHOLD = 12, 0.5


@pytest.fixture(scope="module")
def case():
    """A problem without its prior, the scene, and its measured echoes with their matrix."""
    raw, scene = shen.echoes(landscape(64, 1)[20 : 20 + SIZE, 20 : 20 + SIZE], 0.75, 0.75)
    operator = SpotlightOperator(aperture_of(raw), shen.SPACING, GroundGrid(shen.SPACING, SIZE).box)
    echo = raw["echo"].values
    measured = ~np.isnan(echo)
    problem = Problem(operator, echo, None, scene.shape, measured.mean())
    pixels = np.eye(scene.size, dtype=np.complex64).reshape(-1, *scene.shape)
    matrix = np.array([problem.predict(pixel)[measured] for pixel in pixels], complex).T
    return problem, scene, echo[measured].astype(complex), matrix


def known_phase(case, prior):
    """The problem with the scene's phase, and its echoes and matrix as real ones of the magnitude."""
    problem, scene, echo, matrix = case
    phasors = (scene / abs(scene)).astype(np.complex64)
    turned = matrix * phasors.ravel()
    posed = replace(problem, prior=prior.with_known_phase(lambda: phasors))
    return posed, np.concatenate([echo.real, echo.imag]), np.vstack([turned.real, turned.imag])


def dense_model(magnitude):
    """A of eq. 12 to 16, pixel by pixel, for those that have all their neighbours."""
    wide, rows = np.pad(magnitude / magnitude.mean(), 6, "edge"), []

    def structure(place):
        patch = wide[place[0] - 1 : place[0] + 2, place[1] - 1 : place[1] + 2]
        return (patch + ETA) / (patch.max() + ETA)

    for pixel in np.argwhere(np.ones((SIZE - 2, SIZE - 2))) + 1:
        window, row = np.argwhere(np.ones((11, 11))) + pixel + 1, np.zeros(magnitude.shape)
        distances = np.array([np.sum((structure(other) - structure(pixel + 6)) ** 2) for other in window])
        roots, row[tuple(pixel)] = np.exp(-distances / SIMILARITY**2 / 2), 1
        for four in (NEIGHBOURS[:4], NEIGHBOURS[4:]):
            around = np.stack([wide[tuple((window + offset).T)] for offset in four], axis=1)
            fitted = np.linalg.lstsq(roots[:, None] * around, roots * wide[tuple(window.T)])[0]
            row[tuple((pixel + four).T)] = -fitted / 2
        rows.append(row.ravel())
    return np.array(rows)


def test_the_model_is_that_of_the_equations(report):
    magnitude = np.random.default_rng(0).uniform(0.6, 1.4, (SIZE, SIZE)).astype(np.float32)
    model, probe = Autoregressive().analysis(magnitude), np.random.default_rng(1).normal(size=(SIZE, SIZE))
    dense, values = dense_model(magnitude.astype(float)), probe.astype(np.float32)
    report(error=error_db(model.apply(values)[1:-1, 1:-1].ravel(), dense @ probe.ravel()))
    assert error_db(model.apply(values)[1:-1, 1:-1].ravel(), dense @ probe.ravel()) < -40
    assert error_db(model.adjoint(values).ravel(), dense.T @ probe[1:-1, 1:-1].ravel()) < -40


def test_alm_reaches_the_dense_minimum_with_its_model_held(case, report):
    model = Autoregressive().analysis(abs(case[1]).astype(np.float32))

    class Held(Autoregressive):
        def analysis(self, magnitude):
            return model

    problem, echo, matrix = known_phase(case, Held())
    pixels = np.eye(SIZE**2, dtype=np.float32).reshape(-1, SIZE, SIZE)
    dense = np.array([model.apply(pixel)[1:-1, 1:-1].ravel() for pixel in pixels], float).T
    # The dual is least squares within bounds, which an active-set method solves exactly.
    factor = np.linalg.cholesky(matrix.T @ matrix)
    data, columns = np.linalg.solve(factor, matrix.T @ echo), np.linalg.solve(factor, dense.T)
    dual = scipy.optimize.lsq_linear(columns, data, (-THRESHOLD, THRESHOLD), "bvls", max_iter=2000).x
    expected = np.linalg.solve(factor.T, data - columns @ dual)
    solver = Alm(problem)
    solver.run(THRESHOLD, 1500, 0)

    def objective(m):
        return np.sum((echo - matrix @ m) ** 2) / 2 + THRESHOLD * np.abs(dense @ m).sum()

    found = solver.magnitude.ravel()
    report(error=error_db(found, expected), excess=objective(found) / objective(expected) - 1)
    assert 5 < np.sum(abs(dense @ expected) < 1e-6) < 95
    assert error_db(found, expected) < -55 and objective(found) < 1.0001 * objective(expected)


def test_alternating_reaches_the_dense_minimum_with_the_phase_held(case, report):
    problem, echo, matrix = known_phase(case, find_prior("dictionary", "synthesis"))
    atoms, columns = np.vstack([np.ones(64), np.load(DEFAULT_ATOMS)]).reshape(-1, 8, 8), []
    for top, left in np.ndindex(2, 2):
        placed = np.zeros((len(atoms), 16, 16))
        placed[:, 8 * top : 8 * top + 8, 8 * left : 8 * left + 8] = atoms
        columns.append(placed[:, :SIZE, :SIZE].reshape(len(atoms), -1))
    dense, weights = np.vstack(columns).T, THRESHOLD * np.tile(np.arange(len(atoms)) > 0, 4)
    both = matrix @ np.hstack([dense, -dense])

    def objective(parts):  # of the positive and the negative parts of the codes
        left = both @ parts - echo
        return left @ left / 2 + np.tile(weights, 2) @ parts, both.T @ left + np.tile(weights, 2)

    options = {"ftol": 1e-14, "gtol": 1e-9, "maxcor": 30}
    start, bounds = np.zeros(both.shape[1]), scipy.optimize.Bounds(0)
    best = scipy.optimize.minimize(
        objective, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options
    )
    solver = Alternating(problem)
    solver.run(THRESHOLD, 60, 0)
    found, expected = solver.magnitude.ravel(), np.hstack([dense, -dense]) @ best.x
    reached = np.sum((echo - matrix @ found) ** 2) / 2 + weights @ abs(solver.codes).ravel()
    report(error=error_db(found, expected), excess=reached / best.fun - 1)
    assert error_db(found, expected) < -55 and reached < 1.0001 * best.fun


def test_the_phase_update_lowers_the_objective(case, report):
    problem, _, echo, matrix = case
    solver = Alternating(replace(problem, prior=find_prior("dictionary", "synthesis")))
    update, values = solver.data.update_phase, []

    def objective():
        left = echo - matrix @ (solver.data.phasors * solver.magnitude).ravel()
        return np.sum(abs(left) ** 2) / 2 + 8 * THRESHOLD * abs(solver.codes[:, 1:]).sum()

    def recorded(magnitude):
        values.append(objective())
        update(magnitude)
        values.append(objective())

    solver.data.update_phase = recorded
    solver.run(8 * THRESHOLD, 10, 0)
    report(first=values[0], after_one_update=values[1], last=values[-1])
    assert np.all(np.diff(values) < 0) and values[1] < 0.8 * values[0]


def test_the_point_atoms_stand_for_a_bright_target():
    amplitude = np.ones((16, 16))
    amplitude[3, 5] = amplitude[12, 9] = 12
    raw, scene = shen.echoes(amplitude, 0.6, 0.6)
    atoms, errors = np.load(DEFAULT_ATOMS).reshape(-1, 8, 8), []
    for chosen in (atoms, atoms[64:]):
        options = {"prior": "dictionary", "dictionary": xr.Dataset({"atoms": (("a", "i", "j"), chosen)})}
        found = shen.solve(raw, scene, weight=0.1, solver="alternating", **options)["sparse"].values
        errors.append(error_db(abs(found) / 16, amplitude))
    assert errors[0] < errors[1] - 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "solver"), [("asr", "alm"), ("dictionary", "alternating"), ("wavelet", "alternating")]
)
def test_from_the_shell_with_autofocus_and_the_default_threshold(prior, solver, tmp_path, report):
    amplitude = fields(200)[60:108, 60:108]
    raw, scene = shen.echoes(amplitude, 0.5, 0.8)
    blurred, errors = shen.blurred(raw)
    bigsar.write(blurred, tmp_path / "raw.zarr")
    np.save(tmp_path / "phase.npy", scene.astype(np.complex64))
    grid = f"--spacing {shen.SPACING!r} --extent {48 * shen.SPACING!r} --phase phase.npy --workers 1"
    run(tmp_path, f"reconstruct raw.zarr image.zarr --prior {prior} --solver {solver} --autofocus {grid}")
    result = bigsar.open(tmp_path / "image.zarr")
    gain, left = (
        psnr(result["sparse"] / 48, amplitude) - psnr(amplitude.mean(), amplitude),
        shen.phase_left(result, raw, errors),
    )
    report(gain=gain, phase=left)
    assert gain > 5 and left < 0.06 and result.attrs["solver"] == solver


@pytest.mark.slow
def test_autofocus_goes_on_with_a_magnitude_prior_unless_the_scene_is_of_points(report):
    def errors_left(amplitude):
        raw, scene = shen.echoes(amplitude, 1, 1)
        blurred, errors = shen.blurred(raw)
        options = {"known": False, "weight": 0.1, "autofocus": True, "iterations": 1}
        return [
            shen.phase_left(shen.solve(blurred, scene, prior=p, **options), raw, errors) for p in ("l1", "tv")
        ]

    points, terrain = map(errors_left, (np.where(landscape(64, 0) > 3, 1, 0.02), landscape(128, 100)))
    report(l1=terrain[0], tv=terrain[1])
    assert points[1] == points[0] and terrain[1] < 0.6 * terrain[0]


@pytest.mark.parametrize("scale", [0, 1e-12, 1e10])
@pytest.mark.parametrize(("prior", "solver"), [("asr", "alm"), ("dct", "alternating")])
def test_the_scale_of_the_echoes_does_not_matter(prior, solver, scale):
    raw, scene = shen.echoes(fields(200)[60:80, 60:80], 0.8, 0.8)
    options = {"known": False, "prior": prior, "solver": solver, "iterations": 4}
    usual = shen.solve(raw, scene, weight=0.1, **options)["sparse"].values
    scaled = shen.solve(
        raw.assign(echo=raw["echo"] * np.float32(scale)), scene, weight=0.1 * (scale or 1), **options
    )
    np.testing.assert_allclose(scaled["sparse"], scale * usual, atol=0.01 * scale * abs(usual).max())


def test_what_the_published_solvers_refuse(ships):
    raw = shen.echoes(np.ones((32, 32)), 1, 1)[0]
    for source, options, cause in [
        (raw, {"solver": "alm"}, "goes with --prior asr"),
        (raw, {"solver": "alternating", "prior": "tv"}, "dictionary, dct or wavelet"),
        (raw, {"solver": "alm", "prior": "asr", "sparsity": 0.1}, "sparsity does not apply"),
        (ships, {"solver": "alm", "prior": "asr"}, "for spotlight phase history"),
        (bigsar.encode(raw, bits_per_sample=4), {"solver": "alm", "prior": "asr"}, "coded samples"),
    ]:
        with pytest.raises(BigsarError, match=cause):
            bigsar.reconstruct(source, **options)
