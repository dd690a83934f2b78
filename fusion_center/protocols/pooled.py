"""The baseline: every node sends everything."""

import dataclasses
from functools import reduce

import numpy as np

from fusion_center.planning.pooled import pooled_success
from fusion_center.planning.problem import Plan, Problem
from fusion_center.protocols.checks import check_sparse, pooled_null
from fusion_center.protocols.conversation import Conversation, Finding, Panel, ask_all
from fusion_center.protocols.pooling import best, pooled_z, significant, strength, weigh
from sparsemeans.errors import RunError
from sparsemeans.queries import Everything


def pool(panel: Panel, problem: Problem, plan: Plan) -> Conversation[Finding]:
    options = problem.options
    panel.settings.script.append(Everything.kind)
    values = yield from ask_all(panel, Everything())
    if not values:
        raise RunError(f"--budget {options.budget} pays for no node's vector: raise it")
    z = pooled_z(values, weigh(panel, values).of)
    held = ~reduce(np.logical_and, map(np.isnan, values.values()))
    null, warnings = pooled_null(options, z[held])
    panel.warnings += warnings
    centre, scale = null
    if options.sparsity:
        strengths = np.where(held, strength(z, options), -np.inf)
        indices, tied = best(strengths, options.sparsity, options.seed)
        if tied:
            panel.warnings.append(f"{tied} indices tie at the cut: --seed chose among them")
    else:
        indices = significant((z - centre) / scale * held, options, problem.dimension)
        check_sparse(panel, len(indices), problem.dimension)
    if len(values) < plan.machines:
        chance = pooled_success(problem, len(values))
        plan = dataclasses.replace(plan, machines=len(values), success_probability=chance)
    found = {node: vector[indices] for node, vector in values.items()}
    return Finding(plan=plan, indices=indices, values=found, null=null)
