"""The public names for work on a plane, with any scalar and vector fields. Importing this loads torch."""

from windfill.evaluation.equivariance import equivariance_error
from windfill.experiments.synthetic import synthetic_wind, thin
from windfill.models.base import Fields, Task
from windfill.models.checkpoint import load_checkpoint
from windfill.models.cnp import CNPConfig
from windfill.models.exact_gp import ExactGP
from windfill.models.steercnp import SteerCNPConfig
from windfill.training.tasks import Batch
from windfill.training.trainer import Recipe, evaluate, new_model, train

__all__ = [
    "Batch",
    "CNPConfig",
    "ExactGP",
    "Fields",
    "Recipe",
    "SteerCNPConfig",
    "Task",
    "equivariance_error",
    "evaluate",
    "load_checkpoint",
    "new_model",
    "synthetic_wind",
    "thin",
    "train",
]
