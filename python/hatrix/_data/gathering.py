"""Collects a model's inputs, and drops the same rows from all of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from hatrix._data.encoder import Encoder
from hatrix._data.offsets import Offsets, repeats
from hatrix._data.sample import Sample
from hatrix._data.screening import Input, no_rows_error, screen
from hatrix._design import Block, Design
from hatrix._errors import DataError, listing, warn
from hatrix._formula.dependence import depends_on_other_rows
from hatrix._formula.expression import Expression, Scope
from hatrix._formula.formula import Formula, Symbol, parse_formula
from hatrix._formula.variables import Variable, evaluate, refuse_hidden
from hatrix._table.columns import (
    Column,
    Labels,
    as_labels,
    as_numbers,
    as_vector,
    try_numbers,
)
from hatrix._table.frames import Frame
from hatrix._table.label_checks import check_labels
from hatrix._table.row_options import RowSource, check_weights, describe
from hatrix._types import Array, Floats, Integers, Level


class Bound(NamedTuple):
    """A formula in which each name has been matched to a column, a variable or a function."""

    text: str | None  # This is None if the predictors are all the columns of a data frame X.
    formula: Formula
    response: Expression | None  # The successes, if the response is cbind(successes, failures).
    failures: Expression | None
    offsets: tuple[Expression, ...]
    expressions: dict[Symbol, Expression]

    @staticmethod
    def of(
        text: str | None,
        frame: Frame,
        variables: Mapping[str, object],
        intercept: bool,
        takes_offset: bool,
        takes_trials: bool = False,
    ) -> Bound:
        if text is None:
            formula = Formula(None, tuple((Symbol(name),) for name in frame.names), intercept)
        else:
            formula = parse_formula(text, frame.names)
            formula = formula._replace(intercept=formula.intercept and intercept)
        scope = Scope(frame, variables)
        for name in formula.removed:
            # This refuses a misspelt name, which would otherwise leave the column in the model.
            scope.column(name)
        if formula.offsets and not takes_offset:
            raise DataError(
                "this model takes no offset; subtract it from the response, as in 'I(y - z) ~ x'"
            )
        response, failures = formula.response, None
        if formula.cbind is not None and not callable(variables.get("cbind")):
            response, failures = _successes_and_failures(formula.cbind, takes_trials)
        symbols = dict.fromkeys(symbol for term in formula.terms for symbol in term)
        return Bound(
            text,
            formula,
            response and scope.bind(response),
            failures and scope.bind(failures),
            tuple(map(scope.bind, formula.offsets)),
            {symbol: scope.bind(symbol) for symbol in symbols},
        )

    @property
    def all_expressions(self) -> list[Expression]:
        responses = filter(None, [self.response, self.failures])
        return [*responses, *self.offsets, *self.expressions.values()]

    def unrepeatable(
        self, read: Callable[[str], Column], variables: dict[Symbol, Variable]
    ) -> tuple[str, ...]:
        """Return the terms and offsets whose value in one row depends on other rows.

        `variables` holds their values in the training data.
        """
        used = (*self.expressions.values(), *self.offsets)
        return tuple(
            x.symbol.text
            for x in used
            if depends_on_other_rows(x, read, variables[x.symbol].values)
        )

    def needs_whole_columns(self, frame: Frame) -> list[str]:
        """Return the expressions whose value in a row of this frame depends on other rows."""
        return [
            x.symbol.text
            for x in self.all_expressions
            if x.symbol.is_code
            and (
                any(x.states.values())
                or x.uses_order
                or depends_on_other_rows(
                    x, frame.column, evaluate(x, frame.column, frame.n_rows).values
                )
            )
        ]


def _successes_and_failures(cbind: Sequence[Symbol], takes_trials: bool) -> tuple[Symbol, Symbol]:
    if not takes_trials:
        raise DataError(
            "cbind(successes, failures) is a response for hx.glm and hx.fit_groups with "
            "family='binomial' or 'quasibinomial'; use one of those, or give a single response. "
            "For several responses at once, use hx.fit_responses"
        )
    if len(cbind) != 2:
        raise DataError(
            "cbind() needs two columns; write it as in 'cbind(successes, failures) ~ x'"
        )
    return cbind[0], cbind[1]


class Gathered:
    """A model's inputs as they are read, from which the rows to fit are then selected."""

    def __init__(
        self, source: RowSource, two_level: bool, outcomes: list[Level] | None = None
    ) -> None:
        self.source = source
        self.two_level = two_level
        # The caller gives the two labels if several chunks must agree on them.
        self.outcomes = outcomes
        self.offsets: Offsets | None = None
        self.offset_variables: dict[Symbol, Variable] = {}
        self.response_expression: Expression | None = None
        self.inputs: list[Input] = []
        self._evaluated: list[Variable] = []
        self.options: dict[str, Floats] = {}
        self.clusters: list[Labels] = []
        self.selection: Integers | None = None
        self.n_used = source.n_rows
        self.n_incomplete = 0

    def read_response(self, y: object) -> None:
        if isinstance(y, str):
            raise DataError(f"y must be an array; to use the column {y!r}, write a formula")
        name = getattr(y, "name", None)
        self.set_response(
            self.source.column(y, "y"), name if isinstance(name, str) and name else "y", "y"
        )

    def set_response(self, column: Column, name: str, what: str) -> None:
        column = as_vector(column, what)
        if self.two_level and try_numbers(column) is None:
            labels = check_labels(as_labels(column, what), what)
            if self.outcomes is not None:
                labels = labels.recoded(self.outcomes)
            self.outcomes = labels.levels
            column = np.where(labels.codes < 0, np.nan, labels.codes)
        self.response = as_numbers(column, what)
        if self.two_level and self.response.dtype == bool:
            self.outcomes = [False, True]
        self.response_name = name
        self.inputs.append(Input(what, self.response))

    def read_options(
        self, options: Mapping[str, object], cluster: object, beside: Sequence[tuple[str, object]]
    ) -> None:
        for name, value in beside:
            column = self.source.column(value, name)
            numbers, what = try_numbers(column), describe(value, name)
            values = check_labels(as_labels(column, what), what) if numbers is None else numbers
            self.inputs.append(Input(what, values))
        for name, value in options.items():
            if name == "trials" and isinstance(value, Real):
                value = np.full(self.source.n_rows, value)
            if value is not None:
                self.options[name] = values = self.source.numbers(value, name)
                self.inputs.append(Input(describe(value, name), values))
                if name == "offset":
                    self.offsets = Offsets(
                        (), value if isinstance(value, str) else None, not isinstance(value, str)
                    )
                else:
                    check_weights(values, describe(value, name), whole=name != "weights")
        if cluster is not None:
            self.clusters = self.source.clusters(cluster)
            self.inputs += [Input(describe(cluster, "cluster"), way) for way in self.clusters]

    def read_variables(
        self, bound: Bound, read: Callable[[str], Column], y: object
    ) -> dict[Symbol, Variable]:
        """Read the offsets and the response, and return the values of the predictors.

        Call `read_options` first. `y` is the response if the formula has none.
        """
        n_rows, counts = self.source.n_rows, self.counts()
        given = self.options.get("offset")
        for expression in bound.offsets:
            self.add_offset(expression, evaluate(expression, read, n_rows, counts))
        if bound.offsets and given is not None and repeats(2 * given, self.options["offset"]):
            warn(
                "offset= repeats the formula's offset(), so it counts twice; leave one of them out"
            )
        if bound.response is None:
            self.read_response(y)
        elif bound.failures is not None:
            assert bound.formula.response is not None
            pair = [evaluate(x, read, n_rows, counts) for x in (bound.response, bound.failures)]
            self._set_counts(pair, bound.formula.response.text)
        else:
            self.response_expression, name = bound.response, bound.response.symbol.text
            response = evaluate(bound.response, read, n_rows, counts)
            self._evaluated.append(response)
            self.set_response(response.values, name, f"the response {name!r}")
        variables = {s: evaluate(x, read, n_rows, counts) for s, x in bound.expressions.items()}
        self.inputs += [Input(variable.what, variable.values) for variable in variables.values()]
        self._evaluated += [*self.offset_variables.values(), *variables.values()]
        return variables

    def _set_counts(self, pair: list[Variable], name: str) -> None:
        """Make the successes of cbind() the response, and the sum of both columns the trials."""
        if "trials" in self.options:
            raise DataError(f"{name} gives the number of trials already; leave trials= out")
        columns = []
        for role, variable in zip(("successes", "failures"), pair, strict=True):
            what = f"the number of {role}, {variable.symbol.text!r},"
            values = np.asarray(as_numbers(as_vector(variable.values, what), what), float)
            if (negative := values < 0).any():
                raise DataError(
                    f"{what} is {values[negative.argmax()]:g} in row {negative.argmax()}; both "
                    f"columns of {name} must be counts of zero or more"
                )
            self.inputs.append(Input(what, values))
            columns.append(values)
        self._evaluated += pair
        self.response, self.response_name = columns[0], name
        self.options["trials"] = columns[0] + columns[1]

    def forget_dependent_response(self, read: Callable[[str], Column]) -> None:
        """Forget a response such as `y - y.mean()`, which cannot be computed for added rows."""
        expression = None if self.two_level else self.response_expression
        if expression and depends_on_other_rows(expression, read, self.response):
            self.response_expression = None

    def add_offset(self, expression: Expression, variable: Variable) -> None:
        values = as_numbers(as_vector(variable.values, variable.what), variable.what)
        self.inputs.append(Input(variable.what, values))
        self.offset_variables[expression.symbol] = variable
        self.options["offset"] = self.options.get("offset", 0.0) + values.astype(float)
        known = self.offsets or Offsets((), None, False)
        self.offsets = known._replace(terms=(*known.terms, expression))

    def counts(self) -> Floats | None:
        """Return how often each row counts when a transform is learned, or None for once each."""
        freq, weights = self.options.get("freq"), self.options.get("weights")
        counts = None if freq is None else np.where(np.isfinite(freq), freq, 1.0)
        if weights is None or weights.all():
            return counts
        return np.where(weights == 0, 0.0, 1.0 if counts is None else counts)

    @property
    def is_whole_if_finite(self) -> bool:
        """Whether `select` would keep every row and raise nothing, if all numbers are finite."""
        labels = (x.values for x in self.inputs if isinstance(x.values, Labels))
        if not self.source.n_rows or any(x.codes.min() < 0 for x in labels):
            return False
        if "trials" in self.options and (self.response > self.options["trials"]).any():
            return False
        return all(self.options[name].all() for name in self.options.keys() - {"offset"})

    def select(self, missing: str, search: bool) -> None:
        n_rows, dropped = self.source.n_rows, None
        if search:
            dropped = screen(self.inputs, n_rows, missing)
            self.n_incomplete = int(np.count_nonzero(dropped))
            if "trials" in self.options:
                _check_successes(self.response, self.options["trials"])
            for name in self.options.keys() - {"offset"}:
                dropped |= self.options[name] == 0
            if dropped.any():
                self.selection = np.flatnonzero(~dropped).astype(np.int64, copy=False)
                self.n_used = len(self.selection)
        refuse_hidden(self._evaluated, dropped)

    def require_rows(self) -> None:
        if self.n_used == 0:
            raise no_rows_error(self.inputs, self.source.n_rows)

    def sample(self, encoder: Encoder, blocks: tuple[Block, ...], formula: str | None) -> Sample:
        rows = slice(None) if self.selection is None else self.selection
        if self.outcomes is not None and len(self.outcomes) != 2:
            codes = np.unique(self.response[rows]).astype(int)
            self.outcomes = [self.outcomes[code] for code in codes]
            if len(codes) != 2:
                raise DataError(
                    f"a binomial response needs two levels, but {self.response_name!r} has "
                    f"{listing(self.outcomes)}; name the event, as in \"I(y == 'yes') ~ x\""
                )
            self.response = self.response == codes[1]
        return Sample(
            encoder,
            self.response_name,
            formula,
            self.offsets,
            self.outcomes,
            self.response_expression,
            Design(blocks, self.source.n_rows, self.selection),
            self.response,
            self.source,
            {name: values[rows] for name, values in self.options.items()},
            [way.codes[rows] for way in self.clusters],
            self.n_incomplete,
            self.inputs,
            self.clusters,
        )


def _check_successes(successes: Array, trials: Floats) -> None:
    if (excess := successes > trials).any():
        row = excess.argmax()
        raise DataError(
            f"row {row} has {successes[row]:g} successes in {trials[row]:g} trials; with trials=, "
            "the response counts the successes among them"
        )
