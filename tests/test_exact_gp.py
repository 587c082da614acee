from dataclasses import replace

import numpy as np
import pytest
import torch
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import windfill
from windfill.evaluation.equivariance import orthogonal
from windfill.experiments.gp_tasks import LENGTH, GPTasks
from windfill.geo.sphere import KM_PER_DEGREE
from windfill.models.exact_gp import KERNELS
from windfill.research import Batch, ExactGP, Fields, evaluate, synthetic_wind, thin

VANISHING = {"rbf": (False, False), "curl-free": (False, True), "div-free": (True, False), "helmholtz": (False, False)}


@pytest.mark.parametrize("kernel", KERNELS)
@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.floats(0, 360), st.booleans(), st.floats(-4, 4), st.floats(-4, 4))
def test_kernels_meet_the_angular_constraint(kernel, angle_deg, mirrored, x, y):
    gp = ExactGP(kernel, [1.5, 2.5][: len(KERNELS[kernel])], 3.0)
    turn, offset = orthogonal(angle_deg, mirrored), torch.tensor([x, y], dtype=torch.float64)
    torch.testing.assert_close(gp.kernel(turn @ offset), turn @ gp.kernel(offset) @ turn.T)


def test_kernels_are_the_papers():
    offset, identity = torch.tensor([1.0, -2.0], dtype=torch.float64), torch.eye(2)
    k0, outer = np.exp(-5 / 18) / 9, offset.outer(offset) / 9
    curl, div = k0 * (identity - outer), k0 * (outer + (1 - 5 / 9) * identity)
    torch.testing.assert_close(ExactGP("curl-free", 3, 1 / 9).kernel(offset), curl)
    torch.testing.assert_close(ExactGP("div-free", 3, 1 / 9).kernel(offset), div)
    torch.testing.assert_close(ExactGP("helmholtz", 3, (1 / 9, 2 / 9)).kernel(offset), curl + 2 * div)


def vanishing(du_dx, du_dy, dv_dx, dv_dy):
    """Whether the divergence and the curl are negligible beside the gradients."""
    return tuple(bool(abs(part).mean() < 0.02 * abs(du_dx).mean()) for part in (du_dx + dv_dy, dv_dx - du_dy))


@pytest.mark.parametrize("kernel", KERNELS)
def test_samples_on_a_plane_have_no_divergence_or_no_curl(kernel):
    root = ExactGP(kernel).square_root(torch.cartesian_prod(*[torch.arange(12) * 0.05] * 2)).numpy()
    u, v = (
        (root @ np.random.default_rng(0).normal(size=(root.shape[-1], 20))).reshape(12, 12, 2, -1).transpose(2, 0, 1, 3)
    )
    gradients = (np.gradient(part, axis=axis)[1:-1, 1:-1] for part in (u, v) for axis in (0, 1))
    assert vanishing(*gradients) == VANISHING[kernel]


@pytest.mark.parametrize("kernel", KERNELS)
def test_samples_on_the_sphere_have_no_divergence_or_no_curl(kernel):
    field = synthetic_wind(kernel, length_km=400, bbox=(170, 70, -170, 80))
    cos = np.cos(np.radians(field.lat))
    gradients = (part for w in (field.u, field.v) for part in (w.differentiate("lon"), (w * cos).differentiate("lat")))
    assert vanishing(*(part[:, 1:-1, 1:-1] for part in gradients)) == VANISHING[kernel]


@pytest.mark.parametrize("kernel", KERNELS)
def test_synthetic_winds_have_the_kernels_covariance(kernel):
    field = synthetic_wind(kernel, length_km=KM_PER_DEGREE, std_m_s=2, bbox=(0, 0, 100, 1), resolution=1, hours=150)
    winds = field[["u", "v"]].to_array().values
    here, north_east = winds[..., 0, :-1].reshape(2, -1), winds[..., 1, 1:].reshape(2, -1)
    for there, offset in ((here, torch.zeros(2)), (north_east, torch.ones(2))):
        np.testing.assert_allclose(here @ there.T / here.shape[1], ExactGP(kernel, 1, 4).kernel(offset), atol=0.2)


def test_a_thinned_field_is_inferred_back_with_an_honest_spread():
    field = synthetic_wind("div-free", bbox=(-40, 40, -30, 48), resolution=0.5, hours=8)
    stations = thin(field, 50, noise_m_s=0.3)
    assert float((stations.u - field.u.sel(lat=stations.lat, lon=stations.lon)).std()) == pytest.approx(0.3, rel=0.1)
    true, wrong, default = (
        stations.steercnp.infer(field, model=model, obs_error=0.3)
        for model in (ExactGP("div-free", 300, 16), ExactGP("curl-free", 300, 16), "default")
    )
    assert (true.u - field.u).std() < 0.4 < 2 < (wrong.u - field.u).std()
    assert (default.u - field.u).std() < 1.5
    assert float(((true.u - field.u) ** 2 / (true.u_std**2 - 0.09)).mean()) == pytest.approx(1, abs=0.3)


def test_a_synthetic_field_is_a_file_that_windfill_reads(tmp_path):
    field = synthetic_wind(resolution=2)
    field.to_netcdf(tmp_path / "field.nc")
    thin(field, 9).to_netcdf(tmp_path / "stations.nc")
    xr.testing.assert_allclose(windfill.open_grid(tmp_path / "field.nc").u, field.u, atol=1e-5)
    assert windfill.open_stations(tmp_path / "stations.nc").u.count() == 9


def test_the_posterior_and_the_evidence_are_those_of_the_joint_gaussian():
    gp, generator = ExactGP("helmholtz", (1, 2), (0.5, 1.5), 0.1), torch.Generator().manual_seed(0)
    xy, values = torch.randn(2, 2, 6, 2, generator=generator, dtype=torch.float64)
    task = Batch.hiding(xy, values, torch.tensor([3, 5]), 1).task  # the first is padded
    joint = gp.kernel(xy[0, :4, None] - xy[0, :4]).transpose(1, 2).reshape(8, 8) + 0.1 * torch.eye(8)
    gain, seen = joint[6:, :6] @ joint[:6, :6].inverse(), values[0, :3].flatten()
    mean, covariance = gp(task)
    torch.testing.assert_close(mean[0, 3], gain @ seen, atol=1e-5, rtol=0)
    torch.testing.assert_close(covariance[0, 3], joint[6:, 6:] - gain @ joint[:6, 6:], atol=1e-5, rtol=0)
    evidence = torch.distributions.MultivariateNormal(0 * seen, joint[:6, :6]).log_prob(seen)
    assert float(gp.log_marginal_likelihood(task)[0]) == pytest.approx(float(evidence), abs=1e-4)


def test_a_fit_finds_the_truth_and_which_part_holds_it():
    task = GPTasks("div-free").held_out("validation", 1)[0].task
    found = ExactGP("helmholtz", 1.5, 1.0, 0.1).fit(task, 25).hyperparameters
    assert found["length"][1] == pytest.approx(LENGTH, rel=0.05)
    assert found["variance"] == pytest.approx([0, 0.2], abs=0.02)
    assert found["noise_variance"] == pytest.approx(0.02, rel=0.2)


def test_a_failed_fit_leaves_the_gp_as_it_was():
    gp, task = ExactGP(length=2), GPTasks("rbf")(np.random.default_rng(0), 2).task
    with pytest.raises(windfill.ModelError, match="diverged"):
        gp.fit(replace(task, context_values=task.context_values * torch.nan))
    assert gp.hyperparameters["length"] == pytest.approx([2])


@pytest.mark.parametrize(("kernel", "papers"), [("rbf", -3.50), ("curl-free", -0.410), ("div-free", -0.411)])
def test_the_exact_posterior_is_calibrated_and_scores_as_in_the_paper(kernel, papers):
    tasks = GPTasks(kernel)
    scores = evaluate(tasks.oracle, tasks.held_out("validation", 6))
    assert scores["loglik"] == pytest.approx(papers, abs=0.05)  # the error of so few tasks is 0.015
    assert scores["cover90"] == pytest.approx(0.9, abs=0.01)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ExactGP("matern"),
        lambda: ExactGP("rbf", length=0),
        lambda: ExactGP("rbf", variance=(1, 2)),
        lambda: ExactGP("div-free", fields=Fields(2)),
        lambda: synthetic_wind("matern"),
        lambda: synthetic_wind(length_km=float("nan")),
        lambda: synthetic_wind(resolution=0),
        lambda: synthetic_wind(hours=10**6),
        lambda: thin(synthetic_wind(resolution=5), 1000),
        lambda: thin(xr.Dataset(), 1),
    ],
)
def test_bad_settings_are_refused(call):
    with pytest.raises(windfill.WindfillError):
        call()
