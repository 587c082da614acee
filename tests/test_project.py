"""The docs, notebooks, packaging and layers agree with the code."""

import ast
import re
import runpy
import shlex
import shutil
import tomllib
from collections import Counter
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
import yaml
from nbclient import NotebookClient
from rattler_build import Stage0Recipe, VariantConfig

import windfill
from windfill import research
from windfill.cli.main import parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
CONDA_NAMES = {"torch": "pytorch", "dask": "dask-core", "matplotlib": "matplotlib-base", "eccodes": "python-eccodes"}
LAYERS = [
    {"errors", "files", "cluster"},
    {"models"},
    {"geo"},
    {"native"},
    {"schema"},
    {"inference"},
    {"products"},
    {"io"},
    {"training", "evaluation", "era5", "plot"},
    {"experiments"},
    {"accessor", "cli", "research", "__init__", "__main__"},
]
MODELS = {"torch", "windfill.models"}
FILES = {"windfill.files", "netCDF4", "zarr", "cfgrib", "eccodes", "python_calamine", "csv", "gzip", "zipfile"}
UNKNOWN_TO = {
    "models": {"xarray", "pandas"},
    "geo": MODELS,
    "native": {"torch", "xarray"},
    "schema": MODELS | FILES,
    "inference": FILES,
    "products": FILES,
    "io": MODELS | {"windfill.inference", "windfill.products"},
}


@pytest.mark.quick
def test_imports_point_down_the_layers():
    level = {name: k for k, names in enumerate(LAYERS) for name in names}
    for path in ROOT.glob("windfill/**/*.py"):
        home = path.relative_to(ROOT).parts[1].removesuffix(".py")
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        modules = [
            f"{node.module}.{alias.name}" for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names
        ]
        modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        for module in modules:
            assert not module.startswith(tuple(UNKNOWN_TO.get(home, ()))), (path, module)
            if module.startswith("windfill."):
                assert level.get(module.split(".")[1], len(LAYERS) - 1) <= level[home], (path, module)


def test_the_papers_models_need_nothing_of_wind():
    for path in set(ROOT.glob("windfill/models/*.py")) - {
        ROOT / "windfill/models" / name for name in ("checkpoint.py", "registry.py")
    }:
        imports = [
            node.module for node in ast.parse(path.read_text(encoding="utf-8")).body if isinstance(node, ast.ImportFrom)
        ]
        assert not [module for module in imports if ".wind." in module], path


@pytest.mark.quick
def test_no_two_modules_share_a_name():
    names = Counter(path.name for path in ROOT.glob("windfill/**/*.py"))
    assert [name for name, count in names.items() if count > 1] == ["__init__.py"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, cli):
    """`python` and `sh` blocks run. Commands in `console` blocks need other data, and are only parsed."""
    shutil.copy(windfill.DEMO_STATIONS, "stations.csv")
    text, names = page.read_text(encoding="utf-8"), {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "python":
            exec(block, names)
        for line in (
            re.findall(r"(?m)^windfill (.*)", block.replace("\\\n", "")) if language in ("sh", "console") else []
        ):
            words = shlex.split(line, comments=True)
            assert cli(*words)[0] == 0 if language == "sh" else parser().parse_args(words)
    plt.close("all")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_reference_lists_the_public_names():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    for module in (windfill, research):
        assert [name for name in module.__all__ if f"`{name}" not in reference or not hasattr(module, name)] == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run(path, tmp_path):
    done = NotebookClient(nbformat.read(path, 4), timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in done.cells for output in cell.get("outputs", [])]
    assert outputs
    assert "windfill: error" not in str(outputs)


@pytest.mark.parametrize(("minor", "jobs"), [(10, []), (11, ["demo", "test"]), (12, ["demo", "test"]), (13, ["demo"])])
def test_dev_knows_which_python_can_do_which_job(minor, jobs):
    objection = runpy.run_path(ROOT / "dev.py")["objection"]
    assert [job for job in ("demo", "test") if not objection((3, minor), job)] == jobs


def for_conda(requirements):
    return {
        CONDA_NAMES.get(name, name): bounds
        for name, bounds in (re.fullmatch(r"([\w-]+) ?(.*)", item).groups() for item in requirements)
    }


def test_the_conda_recipe_renders_and_agrees_with_pyproject():
    (variant,) = Stage0Recipe.from_file(ROOT / "conda/recipe.yaml").render(VariantConfig())
    recipe = variant.recipe.to_dict()
    assert (recipe["package"]["name"], recipe["package"]["version"]) == (PROJECT["name"], PROJECT["version"])
    assert for_conda(recipe["requirements"]["run"]) == for_conda(
        [*PROJECT["dependencies"], "python" + PROJECT["requires-python"]]
    )
    assert recipe["build"]["python"]["entry_points"] == [
        f"{name} = {call}" for name, call in PROJECT["scripts"].items()
    ]


def test_the_conda_environment_agrees_with_pyproject():
    *listed, by_pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    extras, given = PROJECT["optional-dependencies"], for_conda(listed)
    for name, bounds in for_conda([*PROJECT["dependencies"], *extras["grib"], *extras["cluster"]]).items():
        assert given[name].startswith(bounds), name
    assert by_pip == {"pip": [".[train]"]}
