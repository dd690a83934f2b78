"""A researcher's own method: loading it, and refusing what it must not yield or return."""

import dataclasses
import inspect
import pkgutil
import sys
from collections.abc import Container, Generator, Mapping
from numbers import Integral
from pathlib import Path

import numpy as np

from fusion_center.methods.method import Exclude, Finding, Method
from fusion_center.result import Plan
from sparsemeans.arrays import Floats
from sparsemeans.errors import InputError
from sparsemeans.indexsets import is_index_set
from sparsemeans.queries import Query


def load_method(name: str) -> Method:
    """`module:Name`, installed or in the working directory. For the user's own commands only."""
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, SyntaxError, AttributeError, ValueError) as error:
        raise InputError(
            f"--method {name} cannot be loaded ({error}): write module:Name, for a class in "
            "module.py in this folder or in an installed package"
        ) from None
    return as_method(found)


def as_method(given: object) -> Method:
    """A Method, or a class of them that needs no arguments."""
    if isinstance(given, type) and issubclass(given, Method):
        if inspect.isabstract(given):
            raise InputError(f"{given.__name__} has no `run(self, sites, problem, plan)`: add one")
        try:
            given = given()
        except TypeError as error:
            raise InputError(f"the method cannot be made ({error}): give an object of it") from None
    if not isinstance(given, Method):
        raise InputError(f"{given!r} is not a method: subclass fusion_center.Method")
    return given


def check_plan(plan: object) -> None:
    if not isinstance(plan, Plan) or not isinstance(plan.machines, Integral) or plan.machines < 1:
        raise InputError(
            f"a method's `plan` returned {plan!r:.80}: return a Plan with at least one machine, "
            "such as dataclasses.replace(super().plan(problem), machines=8)"
        )


def check_rounds(rounds: object) -> None:
    if not isinstance(rounds, Generator):
        raise InputError(
            "a method's `run` must yield its rounds: use `yield from ask_all(sites, query)`"
        )


def check_round(step: object, greeted: Container[int]) -> None:
    if not isinstance(step, Mapping) or not all(
        node in greeted and isinstance(query, Query | Exclude) for node, query in step.items()
    ):
        raise InputError(
            f"a method yielded {step!r:.80}: yield {{node: query}} for nodes of sites.live, "
            "or use `yield from ask_all(sites, query)`"
        )


def checked(finding: object, dimension: int) -> Finding:
    """The finding, with arrays in place of lists."""
    if not isinstance(finding, Finding):
        raise InputError(f"a method returned {finding!r:.80}: return Finding(indices=...)")
    indices = np.asarray(finding.indices)
    if not is_index_set(indices, dimension):
        raise InputError(
            f"a Finding's indices must be whole numbers from 0 to {dimension - 1}, sorted and "
            "distinct: use numpy.unique"
        )
    votes, signs = (
        None if one is None else np.asarray(one) for one in (finding.votes, finding.signs)
    )
    values: dict[int, Floats] = {
        node: np.asarray(z, dtype=np.float64) for node, z in finding.values.items()
    }
    if any(
        one is not None and one.shape != indices.shape for one in (votes, signs, *values.values())
    ):
        raise InputError("a Finding's votes, signs and values need one entry for each index")
    if votes is not None and len(votes) and (votes.dtype.kind not in "iu" or votes.min() < 0):
        raise InputError("a Finding's votes must be whole numbers from 0 up")
    if signs is not None and not np.isin(signs, (-1, 1)).all():
        raise InputError("a Finding's signs must each be 1 or -1")
    if isinstance(finding.warnings, str):
        raise InputError("a Finding's warnings must be a list of texts: put it in brackets")
    return dataclasses.replace(
        finding, indices=indices.astype(np.int64), votes=votes, signs=signs, values=values
    )
