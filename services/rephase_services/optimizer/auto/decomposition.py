"""Tighten one branch's bound by moving its multipliers, and fix the variables that it allows."""

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.optimizer.auto import bundle as bundles
from rephase_services.optimizer.auto.branch import Branch
from rephase_services.optimizer.auto.branching import independence_losses
from rephase_services.optimizer.auto.column_pool import best_per_node, filter_pool
from rephase_services.optimizer.auto.incumbent import Incumbent
from rephase_services.optimizer.auto.local_search import LocalSearch
from rephase_services.optimizer.auto.oracles import Oracles, SearchContext
from rephase_services.optimizer.auto.stage_response import respond_by_stage

_PASSES_PER_STEP = 60
"""Caps the work on one master problem. An inexact solution costs steps, but never validity."""
_POOL_BACKOFF = 0.6
"""After an enumeration fails, the gap must shrink by this factor before the next. A higher factor
gets pools sooner, but wastes more enumerations."""
_MOST_POOL_FAILURES = 2
"""Enumerations that may fail at one gap. More find a few more pools, but mostly fail too."""
_FIRST_SHARES = 0.5, 0.9
"""Starting multipliers, as fractions of each node's `shares`. The first suits problems where
overlap matters most, and the second those where fuel does."""
_CONVERGED = 0.03
"""The multipliers have converged when a step's predicted decrease is under this fraction of the
gap. A lower value spends more steps to save branches."""
_FIRST_STAGES, _NEAR_BEST = 2, 1.5
"""A plan is improved by this many stages, and by all if it is then this near the incumbent, in
units of `reward_scale`. More of either find better plans, more slowly."""


class Decomposition:
    """Lagrangian decomposition of one branch into its stages and its satellites.

    Guignard and Kim (1987), "Lagrangean Decomposition: A Model Yielding Stronger Lagrangean
    Bounds". docs/model.md states the bound, and `bundle` chooses the multipliers.
    """

    def __init__(self, context: SearchContext, branch: Branch, incumbent: Incumbent) -> None:
        self._context, self._model = context, context.model
        self._branch, self._incumbent = branch, incumbent
        self._oracles = Oracles(context, branch, incumbent.nodes)
        self._search = LocalSearch(context.model, incumbent.nodes)

    @property
    def is_closed(self) -> bool:
        return self._branch.bound < self._incumbent.cutoff

    def is_far_from_closing(self, bound: float) -> bool:
        """Too far for a pool, and so for reduced-cost fixing to rule much out."""
        branch = self._branch
        return bound - self._incumbent.cutoff > branch.pool_gap and not any(branch.pools)

    def start_multipliers(self) -> None:
        """Start from whichever of `_FIRST_SHARES` has the lower estimated bound."""
        trials = [share * self._model.shares for share in _FIRST_SHARES]
        self._branch.multipliers = min(trials, key=self._oracles.estimate)

    def minimise_dual(self, steps: int) -> tuple[float, bool]:
        """Take bundle steps. Returns an estimate of the bound, and whether it has converged."""
        branch, bundle = self._branch, self._branch.bundle
        value = self._oracles.estimate(branch.multipliers)
        predicted = value - self._incumbent.cutoff
        for count in range(steps):
            self._context.threads.check()
            gap = value - self._incumbent.cutoff
            if gap < 0:
                break
            # The master problem need only be accurate to a small part of the last predicted
            # decrease.
            multipliers = bundles.next_multipliers(
                bundle, branch.multipliers, branch.step, predicted / 20, _PASSES_PER_STEP
            )
            modelled = bundles.best_cuts(bundle, multipliers).sum()
            trial = self._oracles.estimate(multipliers)
            value = float(bundles.best_cuts(bundle, branch.multipliers).sum())
            predicted = abs(value - modelled)
            # A serious step achieves a tenth of the predicted decrease, and lengthens the next if
            # it achieves most of it. A null step only adds cuts, and shortens the next a little.
            if trial < value - 0.1 * predicted:
                branch.step *= 1.4 if trial < value - 0.6 * predicted else 1.0
                branch.multipliers, value = multipliers, trial
            else:
                branch.step *= 0.97
            if branch.depth == 0 and count % 3 == 0:
                self._try_plan(self._oracles.paths)
            if count > 1 and predicted < _CONVERGED * gap:
                return value, True
        return value, False

    def try_plans(self) -> None:
        """Make plans of the satellites' latest paths, and of their heaviest in the bundle."""
        bundle, stages = self._branch.bundle, self._model.stage_count
        self._try_plan(self._oracles.paths)
        blocks = range(stages, len(bundle.size))
        heaviest = [bundle.weight[block, : bundle.size[block]].argmax() for block in blocks]
        self._try_plan(bundle.nodes[blocks, heaviest, :stages].astype(np.int64))

    def improve_plan(self) -> None:
        """Improve the last plan tried, by the stages whose satellites depend most on each other."""
        stages = self._stages_by_loss()
        respond_by_stage(self._context, self._search, stages[:_FIRST_STAGES])
        if self._search.reward > self._incumbent.reward - _NEAR_BEST * self._model.reward_scale:
            respond_by_stage(self._context, self._search, np.roll(stages, -_FIRST_STAGES).tolist())
        self._incumbent.offer(self._search.nodes, self._search.reward)

    def exact_bound(self, estimate: float) -> float:
        """Solve every block exactly, and fix variables by the resulting bound, which is returned.

        An `estimate` of -inf means that some block has no solution. `epsilon` is added because the
        blocks are solved only to within that much in all.
        """
        branch, is_feasible = self._branch, estimate > -np.inf
        multipliers = branch.multipliers
        if is_feasible and None in branch.pools:
            multipliers = self._with_reduced_costs(estimate - self._incumbent.cutoff)
        best = self._oracles.best_values(multipliers) if is_feasible else np.array(estimate)
        bound = float(best.sum()) + self._model.epsilon
        branch.bound = min(branch.bound, bound)
        if not (self.is_closed or self.is_far_from_closing(bound)):
            self._fix_variables(multipliers, best)
        return bound

    def _try_plan(self, nodes: IntArray) -> None:
        self._search.move_to(nodes)
        self._search.descend()
        self._incumbent.offer(self._search.nodes, self._search.reward)

    def _stages_by_loss(self) -> list[int]:
        """First those whose satellites depend most on each other."""
        losses = independence_losses(self._branch.bundle, self._context.tables).sum(axis=1)
        return sorted(range(len(losses)), key=lambda stage: -losses[stage])

    def _with_reduced_costs(self, gap: float) -> FloatArray:
        """The multipliers, with the paths' reduced costs shared among the stages that have no pool,
        so that their searches prune sooner.

        A path's reduced cost is at least the mean of any of its nodes', so no path overtakes the
        best one and the bound does not rise.
        """
        branch = self._branch
        gap, multipliers = max(gap, branch.step / 10), branch.multipliers.copy()
        best = bundles.best_cuts(branch.bundle, multipliers)
        reduced_cost = self._oracles.reduced_costs(multipliers + branch.mask, best, gap)
        rise = np.minimum(reduced_cost, gap) / branch.pools.count(None)
        for stage, pool in enumerate(branch.pools):
            if pool is None:
                nodes = self._model.stage_nodes(stage)
                multipliers[nodes] += rise[nodes]
        return multipliers

    def _fix_variables(self, multipliers: FloatArray, best: FloatArray) -> None:
        """Reduced-cost fixing, given each block's `best` value at these multipliers.

        A plan's reward is the bound less the sum of its blocks' reduced costs, each 0 or more. So
        in a plan that reaches the cutoff they sum to at most the gap, and a node or column that
        needs more is ruled out. The gap is widened by 2 `epsilon`, for inexact blocks and for
        rounding.
        """
        branch, model = self._branch, self._model
        gap = best.sum() - self._incumbent.cutoff + 2 * model.epsilon
        reduced_cost = self._oracles.reduced_costs(multipliers + branch.mask, best, gap)
        # A column's nodes lie on different satellites' paths, so their reduced costs add up.
        for_columns, floors = multipliers + reduced_cost, best - gap
        branch.pools = [
            pool and filter_pool(pool, for_columns, floor)
            for pool, floor in zip(branch.pools, floors, strict=False)
        ]
        if None in branch.pools and gap <= branch.pool_gap:
            self._enumerate_pools(for_columns, floors, gap)
        floors[model.stage_count :] = -np.inf
        bundles.drop_cuts(branch.bundle, for_columns, floors)
        value = np.where(reduced_cost < np.inf, multipliers, -np.inf)
        if any(branch.pools):
            # Likewise, a path's nodes lie in different stages.
            value = value - self._stage_reduced_costs(multipliers, best)
            value = np.where(self._oracles.reduced_costs(value, best, gap) < np.inf, 0.0, -np.inf)
        branch.restrict(np.where(value > -np.inf, 0.0, -np.inf))
        # A satellite with no node left in some stage leaves the branch without a plan.
        if np.maximum.reduceat(branch.mask, model.graph.first_node[:, :-1].ravel()).min() < 0:
            branch.bound = -np.inf

    def _enumerate_pools(self, multipliers: FloatArray, floors: FloatArray, gap: float) -> None:
        """The less a stage's satellites depend on each other, the more good configurations it has.
        So once a few stages have had too many, the rest are not tried."""
        pools, failures = self._branch.pools, 0
        for stage in self._stages_by_loss():
            if pools[stage] is None and failures < _MOST_POOL_FAILURES:
                pools[stage] = self._oracles.enumerate_pool(stage, multipliers, floors[stage])
                failures += pools[stage] is None
        if failures:
            self._branch.pool_gap = _POOL_BACKOFF * gap

    def _stage_reduced_costs(self, multipliers: FloatArray, best: FloatArray) -> FloatArray:
        """(node,): how far the best column with it is below its stage's `best`, where pooled."""
        reduced_cost = np.zeros(len(multipliers))
        with_node = np.full(len(multipliers), -np.inf)
        for stage, pool in enumerate(self._branch.pools):
            if pool:
                best_per_node(pool, multipliers, with_node)
                nodes = self._model.stage_nodes(stage)
                reduced_cost[nodes] = np.maximum(best[stage] - with_node[nodes], 0.0)
        return reduced_cost
