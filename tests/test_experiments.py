import gzip
import json
import runpy
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import windfill
from windfill.experiments.gp_tasks import GPTasks
from windfill.experiments.image_tasks import ImageTasks, canvases
from windfill.experiments.mnist import read_digits
from windfill.experiments.table_runs import config_for
from windfill.models.checkpoint import read_checkpoint
from windfill.research import Fields, Recipe, SteerCNPConfig, evaluate, load_checkpoint, new_model, train

PIPELINES = Path(__file__).parents[1] / "pipelines"


@pytest.fixture
def pipeline(monkeypatch, capsys, tmp_path):
    def run(name, *words):
        monkeypatch.setattr(sys, "argv", [name, *map(str, words), "--folder", str(tmp_path / "runs")])
        runpy.run_path(str(PIPELINES / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


def strokes(count, seed):
    """Images of one bar each."""
    images, generator = np.zeros((count, 28, 28), np.uint8), np.random.default_rng(seed)
    for image, row in zip(images, generator.integers(4, 20, count), strict=True):
        image[row : row + 3, 6:20] = 255
    return images


def write_idx(path, images):
    content = struct.pack(">4I", 0x803, *images.shape) + images.tobytes()
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)


@pytest.mark.parametrize("group", ["C4", "SO2"])
def test_a_short_run_beats_the_prior(group, tmp_path):
    tasks = GPTasks("div-free")
    model = new_model(SteerCNPConfig(group, grid_size=17, width=12, levels=1, value_scale=0.45, head="spread"))
    recipe = Recipe(steps=80, batch_size=8, learning_rate=0.015, squared_error_weight=0)
    train(model, tasks, {"validation": tasks.held_out("validation", 1)}, recipe, str(tmp_path / "model"))
    test = tasks.held_out("test", 1)
    prior, oracle = -np.log(2 * np.pi * np.e * 0.22), evaluate(tasks.oracle, test)["loglik"]
    assert prior + 0.3 < evaluate(load_checkpoint(tmp_path / "model"), test)["loglik"] < oracle


def test_gp_tasks_are_as_described():
    tasks = GPTasks("rbf")
    (test,), (validation,) = tasks.held_out("test", 1), tasks.held_out("validation", 1)
    assert test.task.context_mask.sum(1).tolist() == list(range(5, 50))
    assert (test.scored.sum(1) + test.task.context_mask.sum(1) == 648).all()
    assert torch.cdist(test.task.context_xy[0, :5], test.task.target_xy[0, test.scored[0]]).min() > 0.6
    assert not torch.equal(test.truth, validation.truth)


def test_the_test_tasks_do_not_depend_on_the_number_of_threads():
    threads, truths = torch.get_num_threads(), []
    try:
        for count in (1, 2):
            torch.set_num_threads(count)
            truths.append(GPTasks("div-free").held_out("test", 1)[0].truth)
    finally:
        torch.set_num_threads(threads)
    torch.testing.assert_close(*truths, atol=1e-4, rtol=0)


def test_a_cell_is_timed_scored_and_not_run_twice(pipeline, tmp_path):
    words = "--kernel", "curl-free", "--model", "convcnp", "--minutes", 0.02, "--test-batches", 1
    scores = json.loads(pipeline("gp_fields", *words, "--json"))
    assert list(scores) == ["loglik", "oracle"]
    assert -3 < scores["loglik"] < scores["oracle"] == pytest.approx(-0.41, abs=0.1)
    (checkpoint,) = (tmp_path / "runs").glob("*.safetensors")
    header = read_checkpoint(checkpoint)[0]
    assert header["notes"]["minutes"] >= 0.02
    assert not header["config"]["terrain"] and not header["config"]["first_guess"]
    checkpoint.unlink()
    assert f"| ConvCNP | {scores['loglik']:.3f} |" in pipeline("gp_fields", *words)
    assert not checkpoint.exists()


@pytest.mark.parametrize("words", [("--model", "C5"), ("--minutes", "nan"), ("--seed", "-1"), ("--test-batches", 0)])
def test_bad_options_stop_a_pipeline_at_once(pipeline, words, tmp_path):
    with pytest.raises(SystemExit, match="2"):
        pipeline("gp_fields", *words)
    assert not (tmp_path / "runs").exists()


def test_in_painting_runs_from_the_usual_files(pipeline, tmp_path):
    write_idx(tmp_path / "train-images-idx3-ubyte.gz", strokes(20, 0))
    write_idx(tmp_path / "t10k-images.idx3-ubyte", strokes(2, 1))
    table = pipeline("inpainting", "--mnist", tmp_path, "--model", "CNP", "D4", "--minutes", 0.01)
    rows = [line.strip("| ").split(" | ") for line in table.splitlines()[4:]]
    assert [row[:2] for row in rows] == [[model, data] for model in ("CNP", "D4") for data in ("MNIST", "rotMNIST")]
    scores = np.array([row[2:] for row in rows], float)
    assert scores.shape == (4, 4)
    assert (scores < -np.log(2 * np.pi * 0.01) / 2).all()  # the variance's floor


@pytest.mark.parametrize("form", ["idx", "npz"])
def test_digits_are_read_as_they_were_written(form, tmp_path):
    training, test = np.random.default_rng(0).integers(0, 256, (2, 6, 28, 28), np.uint8)
    write_idx(tmp_path / "train-images-idx3-ubyte", training)
    write_idx(tmp_path / "t10k-images-idx3-ubyte.gz", test)
    np.savez(tmp_path / "mnist.npz", x_train=training, x_test=test)
    digits = read_digits(tmp_path if form == "idx" else tmp_path / "mnist.npz")
    for read, written in ((np.concatenate(digits[:2]), training), (digits.test, test)):
        assert sorted((255 * read).round().tolist()) == sorted(written.tolist())


@pytest.mark.parametrize(
    "damage", [lambda whole: whole[:-1], lambda whole: whole[:9], lambda whole: b"\x1f\x8b" + whole]
)
def test_damaged_digits_are_refused(damage, tmp_path):
    for name in ("train", "t10k"):
        write_idx(path := tmp_path / f"{name}-images-idx3-ubyte", strokes(3, 0))
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(windfill.InputError, match="Cannot read MNIST"):
        read_digits(tmp_path)


def test_an_image_task_holds_the_image_upright():
    image = np.random.default_rng(0).random((1, 28, 28), np.float32)
    (batch,) = ImageTasks(image).held_out("test", 1)
    x, y = batch.task.target_xy[0].long().T
    np.testing.assert_array_equal(image[0, 14 - y, 14 + x], batch.truth[0, :, 0])
    assert batch.scored.sum() + batch.task.context_mask.sum() == 784


def test_a_canvas_holds_two_whole_digits():
    dots = np.zeros((40, 28, 28), np.float32)
    dots[::2, 0, 0], dots[1::2, 27, 27] = 1, 0.5
    assert canvases(dots, np.random.default_rng(0)).sum((1, 2)).tolist() == [1.5] * 20


@torch.no_grad()
def test_a_resized_model_gives_the_same_answers_away_from_the_edges():
    model = new_model(config_for("ConvCNP", "image", inputs=Fields(1), outputs=Fields(1), levels=0))
    (batch,) = ImageTasks(strokes(1, 0)[:, 6:22, 6:22] / 255).held_out("test", 1)
    batch.task.half_width.fill_(14)
    small = model(batch.task)
    batch.task.half_width.fill_(28)
    torch.testing.assert_close(model.resized(57)(batch.task), small)
