import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from safetensors.torch import load_file, save_file

import windfill
from windfill.evaluation.equivariance import equivariance_error
from windfill.experiments.gp_tasks import GPTasks
from windfill.experiments.table_runs import config_for
from windfill.models import checkpoint, registry
from windfill.models.base import Fields, Model, Prediction, Task, map_tensors
from windfill.models.cnp import CNPConfig
from windfill.models.exact_gp import ExactGP
from windfill.models.kernels import KERNELS
from windfill.models.layers import FieldConv
from windfill.models.steercnp import SteerCNPConfig
from windfill.models.wind.inputs import Background, SiteFeatures, Terrain
from windfill.models.wind.whitener import whitener_of
from windfill.training.trainer import new_model

FULL = SteerCNPConfig(terrain=True, first_guess=True, width=16, consensus=True)


def random_task(model=None):
    generator = torch.Generator().manual_seed(0)

    def normal(*shape):
        return torch.randn(3, *shape, generator=generator)

    def sites(count):
        return SiteFeatures(normal(count, 18) / 2, normal(count, 8, 2) / 3, normal(count, 8, 2) / 3)

    mask, noise = torch.arange(12) < torch.tensor([[12], [7], [1]]), torch.tensor([0, torch.nan, 1])
    channels, size = (model.inputs.size, model.terrain_grid_size or 1) if model else (2, 1)
    terrain = Terrain(sites(12), sites(9), normal(4, size, size))
    sizes, coriolis = torch.tensor([200.0, 300, 100]), torch.tensor([0.7, -0.3, 0.1])
    task = Task(100 * normal(12, 2), 3 * normal(12, channels), mask, 60 * normal(9, 2), sizes, noise, coriolis, terrain)
    if not (model and model.takes_background):
        return task
    forecast = task.context_values[:, :, None, -2:] + normal(12, 2, 2), 3 * normal(9, 2, 2)
    return replace(task, background=Background(*forecast, torch.tensor([6.0, 110, 28])))


def error_at(model, angle_deg, mirrored=False):
    return equivariance_error(model, random_task(model), [angle_deg]).loc[mirrored, angle_deg].max()


@pytest.mark.parametrize(
    "config",
    [
        FULL,
        replace(FULL, background=True),
        replace(FULL, group="D4", background=True),
        replace(FULL, terrain=False),
        replace(FULL, first_guess=False),
        replace(FULL, group="D4", inputs=Fields(2, 1)),
        replace(FULL, group="SO2"),
        *(SteerCNPConfig(group, width=16, head="spread") for group in ("SO(2)", "C4", "C8", "C16", "D4", "D8")),
        SteerCNPConfig("C4", width=16),
        SteerCNPConfig("SO2", Fields(1, 1), Fields(2, 2), width=12, head="spread"),
        SteerCNPConfig("C4", Fields(3, 0), Fields(3, 0), width=16, head="image"),
        SteerCNPConfig("C8", Fields(2, 2), Fields(1, 1), width=16),
        SteerCNPConfig("D4", Fields(1, 0), Fields(1, 0), width=16),
    ],
)
def test_mean_and_covariance_turn_with_the_task(config):
    model = new_model(config)
    assert error_at(model, 90) < 2e-4
    assert (error_at(model, 270, mirrored=True) < 2e-4) == (config.group[0] == "D")
    covariance = model(random_task(model)).covariance
    torch.testing.assert_close(covariance, covariance.mT)
    assert torch.linalg.eigvalsh(covariance).min() > 0


def test_the_shipped_steercnp_is_equivariant_and_its_baseline_is_not():
    model = windfill.load_model()
    assert random_task(model).background is not None
    assert error_at(model, 90) < 2e-4
    assert (
        equivariance_error(model, replace(random_task(model), background=None), [90]).loc[False].max(axis=None) < 2e-4
    )
    assert error_at(windfill.load_model("convcnp"), 90) > 1e-2


@pytest.mark.parametrize("model", [windfill.load_model("gp"), *(ExactGP(kernel, 100, 9) for kernel in KERNELS)])
def test_a_gp_is_equivariant_at_any_angle(model):
    assert equivariance_error(model, random_task(model), [34, 201]).max(axis=None) < 2e-4


@torch.no_grad()
def test_the_first_guess_is_equivariant_at_any_angle_with_its_terrain():
    model = windfill.load_model()
    for parameter in model.correction.last.parameters():
        parameter.zero_()
    assert equivariance_error(model, random_task(model), [34, 201]).max(axis=None) < 2e-4


@pytest.mark.parametrize(("group", "angle_deg"), [("C8", 45), ("D8", 45), ("C16", 22.5), ("SO2", 30)])
def test_larger_groups_hold_between_quarter_turns_as_far_as_a_square_grid_allows(group, angle_deg):
    task = GPTasks("div-free")(np.random.default_rng(0), 8).task

    def error(group):
        model = new_model(config_for(group, "spread", value_scale=0.45))
        return equivariance_error(model, task, [angle_deg])["mean"][False, angle_deg]

    assert error(group) < min(0.2, error("C4") / 2)


def test_the_measure_gives_the_error_of_a_known_fault():
    class Westerly(Model):
        def forward(self, task):
            mean = torch.zeros_like(task.target_xy) + torch.tensor([1.0, 0])
            return Prediction(mean, torch.eye(2).expand(*mean.shape, 2))

    errors = equivariance_error(Westerly(), random_task(), [0, 60, 180])
    assert errors["mean"].tolist() == pytest.approx([0, 1, 2, 0, 1, 2], abs=1e-6)
    assert errors["covariance"].max() < 1e-6


def test_the_log_likelihood_is_that_of_a_gaussian():
    generator = torch.Generator().manual_seed(0)
    for size in (1, 2, 5):
        mean, values, *rows = torch.randn(size + 2, 3, 4, size, generator=generator)
        covariance = torch.stack(rows, -1) @ torch.stack(rows, -2) + 0.1 * torch.eye(size)
        expected = torch.distributions.MultivariateNormal(mean, covariance).log_prob(values)
        torch.testing.assert_close(Prediction(mean, covariance).log_likelihood(values), expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", ["default", "convcnp", "gp", CNPConfig(), SteerCNPConfig(width=8)])
@torch.no_grad()
def test_order_and_padding_do_not_matter(name):
    model = windfill.load_model(name) if isinstance(name, str) else new_model(name)
    task = random_task(model)
    order = torch.randperm(12, generator=torch.Generator().manual_seed(1))
    sites = SiteFeatures(*(part[:, order] for part in vars(task.terrain.context).values()))
    spoilt = torch.where(task.context_mask[..., None], task.context_values, 40.0)
    shuffled = replace(
        task,
        context_xy=task.context_xy[:, order],
        context_values=spoilt[:, order],
        context_mask=task.context_mask[:, order],
        terrain=replace(task.terrain, context=sites),
        background=task.background and replace(task.background, context=task.background.context[:, order]),
    )
    torch.testing.assert_close(model(shuffled), model(task), atol=1e-3, rtol=1e-3)
    assert torch.linalg.eigvalsh(model(task).covariance).min() > 0


@torch.no_grad()
def test_a_task_with_no_background_is_answered_alike_beside_tasks_that_have_one():
    """Training mixes the two kinds in a batch, while inference leaves the background's networks out."""
    model = windfill.load_model()
    task = random_task(model)
    blank = map_tensors(task.background, torch.zeros_like)
    torch.testing.assert_close(
        model(replace(task, background=blank)), model(replace(task, background=None)), atol=1e-3, rtol=1e-3
    )


@torch.no_grad()
def test_shipped_convolutions_are_those_of_escnn():
    path = registry.SHIPPED["default"]
    exported = windfill.load_model()
    steerable = new_model(exported.config, start_from=path)
    convolutions = {name: part for name, part in steerable.named_modules() if isinstance(part, FieldConv)}
    assert len(convolutions) > 10
    for name, conv in convolutions.items():
        grid = torch.randn(2, conv.in_channels, 9, 9)
        by_escnn = conv.steerable(conv.steerable.in_type(grid)).tensor
        torch.testing.assert_close(exported.get_submodule(name)(grid), by_escnn, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("config", [replace(FULL, group="C8"), SteerCNPConfig("SO2", width=6), CNPConfig()])
@torch.no_grad()
def test_a_checkpoint_gives_the_same_answers(config, tmp_path):
    model = new_model(config).eval()
    checkpoint.save_model(model, tmp_path / "model")
    torch.testing.assert_close(windfill.load_model(tmp_path / "model")(random_task(model)), model(random_task(model)))


def test_imports_stay_light():
    script = """
import sys, windfill.cli.main
windfill.cli.main.parser()
assert not {"torch", "cartopy", "matplotlib"} & set(sys.modules)
windfill.open_stations(windfill.DEMO_STATIONS).steercnp.infer(bbox=(-90, 35, -89, 36))
assert "escnn" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("damage", ["cut", "flipped bit", "foreign", "text"])
def test_a_damaged_checkpoint_is_refused(damage, tmp_path):
    whole, path = bytearray(registry.SHIPPED["default"].read_bytes()), tmp_path / "model"
    whole[-100] ^= damage == "flipped bit"
    path.write_bytes({"cut": whole[:-9], "text": b"hello"}.get(damage, whole))
    if damage == "foreign":
        save_file(load_file(registry.SHIPPED["default"]), path)
    with pytest.raises(windfill.ModelError, match="damaged"):
        windfill.load_model(path)


def test_a_later_checkpoint_format_asks_for_an_upgrade(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(checkpoint, "FORMAT_VERSION", checkpoint.FORMAT_VERSION + 1)
        checkpoint.save_model(new_model(CNPConfig()), tmp_path / "model")
    with pytest.raises(windfill.ModelError, match="Upgrade"):
        windfill.load_model(tmp_path / "model")


def test_auto_takes_a_gpu_where_there_is_one(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "current_device", lambda: 1)
    assert registry.resolve_device("auto") == registry.resolve_device("cuda") == torch.device("cuda:1")
    with pytest.raises(windfill.InputError, match="no GPU"):
        registry.resolve_device("cuda:99")


@pytest.mark.parametrize("noise", [0, 0.01, torch.nan])
@torch.no_grad()
def test_stations_almost_at_one_spot_do_not_break_the_first_guess(noise):
    model = windfill.load_model()
    task = random_task(model)
    task = replace(task, context_xy=task.context_xy / 1e4, noise=torch.full((3,), noise))
    assert torch.linalg.eigvalsh(model(task).covariance).min() > 0


def test_the_whiteners_own_gradient_is_right():
    a = torch.randn(2, 5, 5, dtype=torch.float64, generator=torch.Generator().manual_seed(0), requires_grad=True)
    assert torch.autograd.gradcheck(lambda a: whitener_of(a @ a.mT + torch.eye(5)), a)


@pytest.mark.parametrize("size", [1, 33, 127])
def test_the_whitener_whitens(size):
    a = torch.randn(2, size, size, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    covariance = a @ a.mT + 1e-3 * torch.eye(size)
    whitener = whitener_of(covariance)
    torch.testing.assert_close(whitener @ covariance @ whitener.mT, torch.eye(size).double().expand(2, -1, -1))
    assert torch.equal(whitener, whitener.tril())
