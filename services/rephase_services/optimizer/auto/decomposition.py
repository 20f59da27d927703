"""Tighten one branch's bound by moving its prices, and rule out what the bound allows."""

from functools import partial

import numpy as np

from rephase_services.arrays import FloatArray, IntArray
from rephase_services.optimizer.auto import bundle as bundles
from rephase_services.optimizer.auto.branch import Branch
from rephase_services.optimizer.auto.listings import Listing, best_with, sift
from rephase_services.optimizer.auto.local_search import LocalSearch
from rephase_services.optimizer.auto.oracles import Oracles, Workshop
from rephase_services.optimizer.auto.record import Record

_PASSES_PER_STEP = 60
_LISTING_BACKOFF = 0.6
_FIRST_SHARES = 0.5, 0.9
_STALLED = 0.03
"""Prices have settled when a step promises less than this share of the gap."""


class Decomposition:
    def __init__(self, workshop: Workshop, branch: Branch, record: Record) -> None:
        self._workshop, self._model = workshop, workshop.model
        self._branch, self._record = branch, record
        self._oracles = Oracles(workshop, branch, record.nodes)
        self._search = LocalSearch(workshop.model, record.nodes)

    @property
    def is_closed(self) -> bool:
        return self._branch.bound < self._record.cutoff

    def start_prices(self) -> None:
        """Share each node's reward between its stage and its satellite: half each where overlap
        matters most, and most to the satellite where fuel does."""
        trials = [share * self._model.shares for share in _FIRST_SHARES]
        self._branch.price = min(trials, key=self._oracles.estimate)

    def lower_prices(self, steps: int) -> tuple[float, bool]:
        """Take bundle steps. Returns an estimate of the bound, and whether prices have settled."""
        branch, bundle = self._branch, self._branch.bundle
        value = self._oracles.estimate(branch.price)
        promised = value - self._record.cutoff
        for count in range(steps):
            self._workshop.crew.check()
            gap = value - self._record.cutoff
            if gap < 0:
                break
            price = bundles.next_prices(
                bundle, branch.price, branch.step, promised / 20, _PASSES_PER_STEP
            )
            modelled = bundles.best_planes(bundle, price).sum()
            trial = self._oracles.estimate(price)
            value = float(bundles.best_planes(bundle, branch.price).sum())
            promised = abs(value - modelled)
            if trial < value - 0.1 * promised:
                branch.step *= 1.4 if trial < value - 0.6 * promised else 1.0
                branch.price, value = price, trial
            else:
                branch.step *= 0.97
            if branch.depth == 0 and count % 3 == 0:
                self._try_plan(self._oracles.paths)
            if count > 1 and promised < _STALLED * gap:
                return value, True
        return value, False

    def try_plans(self) -> None:
        """Make plans of the satellites' latest paths, and of their heaviest in the bundle."""
        bundle, stages = self._branch.bundle, self._model.stage_count
        self._try_plan(self._oracles.paths)
        blocks = range(stages, len(bundle.size))
        heaviest = [bundle.weight[block, : bundle.size[block]].argmax() for block in blocks]
        self._try_plan(bundle.nodes[blocks, heaviest, :stages].astype(np.int64))

    def prove(self, estimate: float) -> float:
        """Get the true bound near these prices, and narrow the branch by it. Returns that bound."""
        branch = self._branch
        if estimate > -np.inf and None in branch.listings and branch.depth == 0:
            self._ease_stages(max(estimate - self._record.cutoff, branch.step / 10))
        best = self._oracles.best_values(branch.price) if estimate > -np.inf else np.array(estimate)
        bound = float(best.sum()) + self._model.tie
        branch.bound = min(branch.bound, bound)
        if not self.is_closed:
            self._narrow(best)
        return bound

    def _try_plan(self, nodes: IntArray) -> None:
        self._search.move_to(nodes)
        self._search.settle()
        self._record.offer(self._search.nodes, self._search.reward)

    def _ease_stages(self, gap: float) -> None:
        """Raise the prices of nodes that their satellite does not want, so that the stages'
        searches skip them. A path's regret is at least the mean of its nodes', so none gets ahead
        of the best."""
        branch = self._branch
        best = bundles.best_planes(branch.bundle, branch.price)
        regret = self._oracles.regrets(branch.price + branch.bias, best, gap)
        branch.price = branch.price + np.minimum(regret, gap) / self._model.stage_count

    def _narrow(self, best: FloatArray) -> None:
        """A plan is worth the bound less how far each block falls short of its best. So in a plan
        that reaches the cutoff, those shortfalls add up to no more than the gap."""
        branch, model = self._branch, self._model
        gap = best.sum() - self._record.cutoff + 2 * model.tie
        regret = self._oracles.regrets(branch.price + branch.bias, best, gap)
        price, floors = branch.price + regret, best - gap
        tasks = [
            partial(self._list, stage, price, floors[stage], gap)
            for stage in range(model.stage_count)
        ]
        branch.listings = self._workshop.crew.run(tasks)
        if None in branch.listings and gap <= branch.listing_gap:
            branch.listing_gap = _LISTING_BACKOFF * gap
        floors[model.stage_count :] = -np.inf
        bundles.drop_planes(branch.bundle, price, floors)
        value = np.where(regret < np.inf, branch.price, -np.inf)
        if all(branch.listings):
            value = value - self._stage_regrets(best)
            value = np.where(self._oracles.regrets(value, best, gap) < np.inf, 0.0, -np.inf)
        branch.keep_to(np.where(value > -np.inf, 0.0, -np.inf))
        if np.maximum.reduceat(branch.bias, model.graph.first_node[:, :-1].ravel()).min() < 0:
            branch.bound = -np.inf

    def _list(self, stage: int, price: FloatArray, floor: float, gap: float) -> Listing | None:
        if listing := self._branch.listings[stage]:
            return sift(listing, price, floor)
        return (
            self._oracles.listing(stage, price, floor) if gap <= self._branch.listing_gap else None
        )

    def _stage_regrets(self, best: FloatArray) -> FloatArray:
        """(node,): how far its stage's best configuration with it is below `best`, if listed."""
        regret = np.zeros(len(self._branch.bias))
        with_node = np.full(len(regret), -np.inf)
        for stage, listing in enumerate(self._branch.listings):
            if listing:
                best_with(listing, self._branch.price, with_node)
                nodes = self._model.stage_nodes(stage)
                regret[nodes] = np.maximum(best[stage] - with_node[nodes], 0.0)
        return regret
