"""Hand a model to an OR-Tools solver. Only a child process may call this.

The model goes as MathOpt's protocol buffer, since its Python modelling layer costs a call for each
of millions of entries.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from rephase_services.arrays import FloatArray
from rephase_services.optimizer.mip.model import Model


class Backend(Enum):
    HIGHS = "SOLVER_TYPE_HIGHS"
    SCIP = "SOLVER_TYPE_GSCIP"
    CP_SAT = "SOLVER_TYPE_CP_SAT"


@dataclass(frozen=True)
class Limits:
    """`deadline_s` is monotonic time."""

    deadline_s: float
    absolute_gap: float = 0.0
    relative_gap: float = 0.0


@dataclass(frozen=True)
class Answer:
    """`values`: (variable,), or None if the solver has no solution."""

    values: FloatArray | None
    upper_bound: float


def solve_integer(
    model: Model,
    backend: Backend,
    limits: Limits,
    start: FloatArray,
    on_solution: Callable[[FloatArray], None],
) -> Answer:
    from ortools.math_opt import callback_pb2, model_parameters_pb2

    scale = _objective_scale(model)
    message = _model_message(model, scale)
    all_integer = backend is Backend.CP_SAT
    message.variables.integers.extend((model.is_integer | all_integer).tolist())
    hints = model_parameters_pb2.ModelSolveParametersProto()
    hint = hints.solution_hints.add().variable_values
    hint.ids.extend(range(len(start)))
    hint.values.extend(start.tolist())
    parameters = _parameters(limits.deadline_s)
    parameters.absolute_gap_tolerance = limits.absolute_gap * scale
    parameters.relative_gap_tolerance = limits.relative_gap
    if backend is Backend.CP_SAT:
        # One worker, since a race between several would give another plan on every run.
        parameters.threads = 1
        parameters.cp_sat.linearization_level = 2
        parameters.cp_sat.catch_sigint_signal = False

    def on_event(event: Any) -> Any:
        on_solution(_dense(event.primal_solution_vector, len(start)))
        return callback_pb2.CallbackResultProto()

    # MathOpt passes on no events from HiGHS.
    listener = None if backend is Backend.HIGHS else on_event
    return _answer(_solve(message, backend.value, parameters, hints, listener), model, scale)


def solve_linear(model: Model, deadline_s: float) -> tuple[FloatArray, FloatArray] | None:
    """The relaxation's optimum, (variable,), and its duals, (row,). None if time runs out."""
    from ortools.math_opt import model_parameters_pb2, parameters_pb2, result_pb2
    from pybind11_abseil.status import StatusNotOk  # type: ignore[import-untyped]

    scale = _objective_scale(model)
    message = _model_message(model, scale)
    message.variables.integers.extend([False] * len(model.objective))
    options = model_parameters_pb2.ModelSolveParametersProto()
    # The barrier is several times faster on coverage rows. The simplex is for when it fails.
    for algorithm in parameters_pb2.LP_ALGORITHM_BARRIER, parameters_pb2.LP_ALGORITHM_DUAL_SIMPLEX:
        parameters = _parameters(deadline_s)
        parameters.lp_algorithm = algorithm
        with suppress(StatusNotOk):
            result = _solve(message, Backend.HIGHS.value, parameters, options, None)
            if result.termination.reason == result_pb2.TERMINATION_REASON_OPTIMAL:
                found = result.solutions[0]
                values = _dense(found.primal_solution.variable_values, len(model.objective))
                return values, _dense(found.dual_solution.dual_values, len(model.lower)) / scale
            if result.termination.limit == result_pb2.LIMIT_TIME:
                return None
        if time.monotonic() >= deadline_s:
            return None
    raise ArithmeticError("HiGHS could not solve the linear relaxation")


def _objective_scale(model: Model) -> float:
    """Solvers' tolerances are absolute. A power of two brings rewards into their range exactly."""
    largest = float(np.abs(model.objective).max())
    if largest == 0 or 1 <= largest <= 2**20:
        return 1.0
    return math.ldexp(1.0, (20 if largest > 1 else 10) - math.frexp(largest)[1])


def _model_message(model: Model, scale: float) -> Any:
    from ortools.math_opt import model_pb2

    message = model_pb2.ModelProto()
    count = len(model.objective)
    message.variables.ids.extend(range(count))
    message.variables.lower_bounds.extend([0.0] * count)
    message.variables.upper_bounds.extend(model.most.tolist())
    rewarded = np.flatnonzero(model.objective)
    message.objective.maximize = True
    message.objective.linear_coefficients.ids.extend(rewarded.tolist())
    message.objective.linear_coefficients.values.extend(
        (model.objective[rewarded] * scale).tolist()
    )
    message.linear_constraints.ids.extend(range(len(model.lower)))
    message.linear_constraints.lower_bounds.extend(model.lower.tolist())
    message.linear_constraints.upper_bounds.extend(model.upper.tolist())
    order = np.argsort(model.entry_row * count + model.entry_column, kind="stable")
    matrix = message.linear_constraint_matrix
    matrix.row_ids.extend(model.entry_row[order].tolist())
    matrix.column_ids.extend(model.entry_column[order].tolist())
    matrix.coefficients.extend(model.entry_value[order].tolist())
    return message


def _parameters(deadline_s: float) -> Any:
    from ortools.math_opt import parameters_pb2

    parameters = parameters_pb2.SolveParametersProto()
    left_s = deadline_s - time.monotonic()
    if left_s < 1e9:
        parameters.time_limit.FromNanoseconds(int(max(left_s, 1e-3) * 1e9))
    return parameters


def _solve(
    message: Any,
    solver_type: str,
    parameters: Any,
    options: Any,
    listener: Callable[..., Any] | None,
) -> Any:
    from ortools.math_opt import callback_pb2, parameters_pb2
    from ortools.math_opt.core.python import solver

    events = [callback_pb2.CALLBACK_EVENT_MIP_SOLUTION] if listener else []
    return solver.solve(
        message,
        parameters_pb2.SolverTypeProto.Value(solver_type),
        parameters_pb2.SolverInitializerProto(),
        parameters,
        options,
        None,
        callback_pb2.CallbackRegistrationProto(request_registration=events),
        listener,
        None,
    )


def _answer(result: Any, model: Model, scale: float) -> Answer:
    from ortools.math_opt import result_pb2

    sound = (
        result_pb2.TERMINATION_REASON_OPTIMAL,
        result_pb2.TERMINATION_REASON_FEASIBLE,
        result_pb2.TERMINATION_REASON_NO_SOLUTION_FOUND,
    )
    if result.termination.reason not in sound:
        # Every model here holds a known plan, so even "infeasible" is the solver's own failure.
        reason = result_pb2.TerminationReasonProto.Name(result.termination.reason)
        raise ArithmeticError(f"{reason} {result.termination.detail}")
    values = None
    if result.solutions:
        values = _dense(result.solutions[0].primal_solution.variable_values, len(model.objective))
    return Answer(values, result.termination.objective_bounds.dual_bound / scale)


def _dense(vector: Any, size: int) -> FloatArray:
    values = np.zeros(size)
    values[np.array(vector.ids, dtype=np.int64)] = vector.values
    return values
