"""A method of one's own: every node nominates, and then every node reports on the shortlist.

From this folder:

    fusion-center estimate --nodes ... --sparsity 5 --method two_round_vote:TwoRoundVote
    fusion-center simulate --methods top-l,adaptive --method two_round_vote:TwoRoundVote
"""

import numpy as np

from fusion_center import Finding, InputError, Method, RunError, ask_all
from sparsemeans.queries import Top, Values


class TwoRoundVote(Method):
    def __init__(self, nominations=10, finalists=4):
        """Both are for each signal."""
        self.nominations, self.finalists = nominations, finalists

    def run(self, sites, problem, plan):
        k = problem.options.sparsity
        if not k:
            raise InputError("TwoRoundVote needs to know K: give --sparsity")

        votes = yield from ask_all(sites, Top(min(self.nominations * k, problem.dimension)))
        if not votes:
            raise RunError("--budget pays for no votes: raise it")
        nominated = np.concatenate([reply.indices for reply in votes.values()])
        indices, counts = np.unique(nominated, return_counts=True)
        shortlist = np.sort(indices[np.argsort(-counts, kind="stable")[: self.finalists * k]])

        values = yield from ask_all(sites, Values(shortlist))
        if not values:
            raise RunError("--budget pays for no values: raise it")
        # NaN is a feature that a site lacks.
        total = np.nansum(list(values.values()), axis=0)
        strength = total * sites.settings.direction if sites.settings.direction else abs(total)
        winners = np.sort(np.argsort(-strength)[:k])
        return Finding(indices=shortlist[winners], signs=np.where(total[winners] < 0, -1, 1))
