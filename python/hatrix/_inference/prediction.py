"""The rows at which a fit predicts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hatrix._data.recipe import Recipe
from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import DataError
from hatrix._table.row_options import check_weights, new_row_values
from hatrix._types import Floats, Mask

if TYPE_CHECKING:
    import pandas as pd


@dataclass(eq=False)
class NewRows:
    design: Design  # The columns are not shifted or scaled.
    offset: Floats | None = None
    unknown: Mask | None = None  # This marks rows with a missing value or an unseen level.
    # This is the new data as the user gave it, or None for the rows of a sample.
    new: object = None
    own_weights: Floats | None = None  # These are the precision weights of a sample's rows.

    @staticmethod
    def of(sample: Sample) -> NewRows:
        return NewRows(sample.design, sample.options.get("offset"), own_weights=sample.weights)

    @staticmethod
    def read(recipe: Recipe, new: object, unseen: str, offset: object) -> NewRows:
        design, unknown = recipe.encoder.encode(new, unseen)
        total = None if recipe.offsets is None else recipe.offsets.of(new, offset, design.n_rows)
        return NewRows(design, total, unknown, new)

    def weights(self, given: object) -> Floats:
        """Return the precision weights of new observations in these rows."""
        if given is None:
            return np.ones(self.design.n_rows) if self.own_weights is None else self.own_weights
        values = new_row_values(self.new, given, "weights", self.design.n_rows)
        check_weights(values, "weights", whole=False)
        if not values.all():
            raise DataError(f"weights is zero in row {np.argmax(values == 0)}; give a positive one")
        return values

    def table(self, fit: Floats, se: Floats, lower: Floats, upper: Floats) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(
            {"fit": fit, "se": se, "lower": lower, "upper": upper},
            index=self.new.index if isinstance(self.new, pd.DataFrame) else None,
        )
