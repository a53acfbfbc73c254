"""The rows of a prediction, and the linear predictor there."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hatrix._data.sample import Sample
from hatrix._design import Design
from hatrix._errors import DataError, RankWarning, warn
from hatrix._inference.solution import Solution
from hatrix._options import check_choice
from hatrix._table.row_options import check_weights, new_row_values
from hatrix._types import Floats

if TYPE_CHECKING:
    import pandas as pd


@dataclass(eq=False)
class NewRows:
    sample: Sample
    new: Any  # as the user gave it; None for the rows fitted
    design: Design  # in working units
    predictor: Floats  # with any offset; NaN where an input is missing

    @staticmethod
    def read(
        sample: Sample, solution: Solution, new: Any, unseen: str, offset: Any = None
    ) -> NewRows:
        check_choice("unseen", unseen, ("raise", "nan"))
        if offset is not None and (new is None or sample.offsets is None):
            raise ValueError("offset= needs new rows, and a fit that has an offset")
        if new is None:
            solution.verify()
            predictor = solution.predictor(solution.design)
            predictor += sample.options.get("offset", 0.0)
            return NewRows(sample, None, solution.design, predictor)

        design, unknown = sample.encoder.encode(new, unseen)
        design = solution.working(design)
        if solution.rank < len(solution.coef) and not solution.is_minimum_norm:
            total = sample.tally.total_weight
            if (doubtful := solution.undetermined(design, total) & ~unknown).any():
                warn(
                    f"{doubtful.sum():,} new rows, first row {doubtful.argmax()}, break the "
                    "collinearity that aliased some columns, so the data do not determine their "
                    "predictions; remove fit.aliased from the model",
                    RankWarning,
                )
        predictor = solution.predictor(design)
        if sample.offsets is not None:
            predictor += sample.offsets.of(new, offset, design.n_rows)
        predictor[unknown] = np.nan
        return NewRows(sample, new, design, predictor)

    def weights(self, given: Any) -> Floats:
        """The precision weights of new observations in these rows."""
        if given is None:
            own = self.sample.weights if self.new is None else None
            return np.ones(len(self.predictor)) if own is None else own
        values = new_row_values(self.new, given, "weights", len(self.predictor))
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
