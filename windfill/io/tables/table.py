"""A table whose columns have their roles."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from windfill.io.choices import Choice
from windfill.io.csv_output import unguarded
from windfill.io.tables.cells import label, numbers
from windfill.io.tables.columns import Column
from windfill.io.tables.layout import Heading
from windfill.io.tables.providers import Provider, provider_of
from windfill.schema.winds import WindOptions


@dataclass(frozen=True)
class Table:
    """A heading, the body's columns by position, and the roles that they have."""

    heading: Heading
    body: pd.DataFrame
    columns: dict[str, Column]
    options: WindOptions
    form: list[Choice] = field(default_factory=list)  # how the table was made, if the file is not one as it stands

    @property
    def provider(self) -> Provider:
        return provider_of(self.heading.names)

    @property
    def unclaimed(self) -> list[int]:
        """The columns that have no role."""
        return sorted(set(range(len(self.heading.names))) - {column.index for column in self.columns.values()})

    def numbers(self, role: str) -> np.ndarray:
        column = self.columns[role]
        return numbers(self.body[column.index], role, column.unit, self.heading.decimal_mark)

    def labels(self, role: str) -> pd.Categorical:
        return self.labels_at(self.columns[role].index)

    def labels_at(self, index: int) -> pd.Categorical:
        """A column as trimmed text; blank where missing."""
        codes, distinct = pd.factorize(self.body[index])
        texts = [unguarded(label(cell)) if self.heading.first_row else label(cell) for cell in distinct]
        merged, categories = pd.factorize(np.array([*texts, ""], object))
        return pd.Categorical.from_codes(merged[codes], pd.Index(categories, dtype=object))

    def without(self, *roles: str) -> Table:
        return replace(self, columns={role: column for role, column in self.columns.items() if role not in roles})
