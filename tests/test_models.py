import subprocess
import sys
from dataclasses import replace

import pytest
import torch
from safetensors.torch import load_file, save_file
from torch._subclasses.fake_tensor import FakeTensorMode

import windfill
from windfill.models import checkpoint, registry
from windfill.models.base import Fields, SiteFeatures, Task, Terrain
from windfill.models.cnp import CNPConfig
from windfill.models.first_guess import _Whitener
from windfill.models.layers import FieldConv
from windfill.models.steercnp import SteerCNPConfig
from windfill.training.trainer import new_model

QUARTER = torch.tensor([[0.0, -1], [1, 0]])
MIRROR = torch.tensor([[1.0, 0], [0, -1]])
FULL = SteerCNPConfig(terrain=True, first_guess=True, width=16)


def random_task(channels=2):
    generator = torch.Generator().manual_seed(0)

    def normal(*shape):
        return torch.randn(3, *shape, generator=generator)

    def sites(count):
        return SiteFeatures(normal(count, 18) / 2, normal(count, 8, 2) / 3, normal(count, 8, 2) / 3)

    mask, noise = torch.arange(12) < torch.tensor([[12], [7], [1]]), torch.tensor([0, torch.nan, 1])
    terrain = Terrain(sites(12), sites(9), normal(4, 21, 21))
    sizes, coriolis = torch.tensor([200.0, 300, 100]), torch.tensor([0.7, -0.3, 0.1])
    return Task(100 * normal(12, 2), 3 * normal(12, channels), mask, 60 * normal(9, 2), sizes, noise, coriolis, terrain)


def action(turn, fields):
    return torch.block_diag(torch.eye(fields.scalars), *[turn] * fields.vectors)


def turned(task, turn, inputs=Fields(0, 1)):  # noqa: B008
    mirrored = turn is MIRROR
    doubled = MIRROR if mirrored else turn @ turn
    context, target = (
        replace(s, slopes=s.slopes @ turn.T, axes=s.axes @ doubled.T)
        for s in (task.terrain.context, task.terrain.target)
    )
    maps = task.terrain.maps.flip(2) if mirrored else task.terrain.maps.rot90(-1, (2, 3))
    return replace(
        task,
        context_xy=task.context_xy @ turn.T,
        context_values=task.context_values @ action(turn, inputs).T,
        target_xy=task.target_xy @ turn.T,
        coriolis=task.coriolis * (-1 if mirrored else 1),
        terrain=Terrain(context, target, maps),
    )


@torch.no_grad()
def equivariance_error(model, turn, inputs=Fields(0, 1), outputs=Fields(0, 1)):  # noqa: B008
    task, out = random_task(inputs.size), action(turn, outputs)
    before, after = model(task), model(turned(task, turn, inputs))
    pairs = (before.mean @ out.T, after.mean), (out @ before.covariance @ out.T, after.covariance)
    return max(float((a - b).abs().max() / b.abs().max()) for a, b in pairs)


@pytest.mark.parametrize(
    "config",
    [
        FULL,
        replace(FULL, terrain=False),
        replace(FULL, first_guess=False),
        replace(FULL, group="D4", inputs=Fields(2, 1)),
        SteerCNPConfig("C4", width=16),
        SteerCNPConfig("C8", Fields(2, 2), Fields(1, 1), width=16),
        SteerCNPConfig("D4", Fields(1, 0), Fields(1, 0), width=16),
    ],
)
def test_mean_and_covariance_turn_with_the_task(config):
    model = new_model(config)
    for turn in [QUARTER, MIRROR] if config.group[0] == "D" else [QUARTER]:
        assert equivariance_error(model, turn, config.inputs, config.outputs) < 2e-4
    covariance = model(random_task(config.inputs.size)).covariance
    torch.testing.assert_close(covariance, covariance.mT)
    assert torch.linalg.eigvalsh(covariance).min() > 0


def test_the_shipped_steercnp_is_equivariant_and_its_baseline_is_not():
    assert equivariance_error(windfill.load_model(), QUARTER) < 2e-4
    assert equivariance_error(windfill.load_model("convcnp"), QUARTER) > 1e-2


def test_the_gp_is_equivariant_at_any_angle():
    assert equivariance_error(windfill.load_model("gp"), torch.linalg.matrix_exp(0.6 * QUARTER)) < 2e-4


@pytest.mark.parametrize("name", ["default", "convcnp", "gp", CNPConfig(), SteerCNPConfig(width=8)])
@torch.no_grad()
def test_order_and_padding_do_not_matter(name):
    model, task = windfill.load_model(name) if isinstance(name, str) else new_model(name), random_task()
    order = torch.randperm(12, generator=torch.Generator().manual_seed(1))
    sites = SiteFeatures(*(part[:, order] for part in vars(task.terrain.context).values()))
    spoilt = torch.where(task.context_mask[..., None], task.context_values, 40.0)
    shuffled = replace(
        task,
        context_xy=task.context_xy[:, order],
        context_values=spoilt[:, order],
        context_mask=task.context_mask[:, order],
        terrain=replace(task.terrain, context=sites),
    )
    torch.testing.assert_close(model(shuffled), model(task), atol=1e-3, rtol=1e-3)
    assert torch.linalg.eigvalsh(model(task).covariance).min() > 0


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


@pytest.mark.parametrize("config", [replace(FULL, group="C8"), SteerCNPConfig("D4", width=8), CNPConfig()])
@torch.no_grad()
def test_a_checkpoint_gives_the_same_answers(config, tmp_path):
    model = new_model(config).eval()
    checkpoint.save_model(model, tmp_path / "model")
    torch.testing.assert_close(windfill.load_model(tmp_path / "model")(random_task()), model(random_task()))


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
        later.setattr(checkpoint, "FORMAT_VERSION", 2)
        checkpoint.save_model(new_model(CNPConfig()), tmp_path / "model")
    with pytest.raises(windfill.ModelError, match="Upgrade"):
        windfill.load_model(tmp_path / "model")


@pytest.mark.parametrize("name", ["default", "gp", CNPConfig(), SteerCNPConfig("C1", width=8)])
def test_every_tensor_stays_on_the_models_device(name):
    model = (windfill.load_model(name) if isinstance(name, str) else new_model(name)).to("meta")
    task = random_task().to("meta")
    with FakeTensorMode(allow_non_fake_inputs=True):  # refuses to mix devices, as CUDA would
        assert {part.device.type for part in model(task)} == {"meta"}


def test_auto_takes_a_gpu_where_there_is_one(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert registry.resolve_device("auto").type == "cuda"
    with pytest.raises(windfill.InputError, match="no GPU"):
        registry.resolve_device("cuda:99")


def test_the_whiteners_own_gradient_is_right():
    a = torch.randn(2, 5, 5, dtype=torch.float64, generator=torch.Generator().manual_seed(0), requires_grad=True)
    assert torch.autograd.gradcheck(lambda a: _Whitener.apply(a @ a.mT + torch.eye(5)), a)
