"""The rows that limit each flow's delay, hops and jitter, and the columns that pay for its lateness."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from chainplan.planning.milp.layout import ROUNDING, Layout, allowance
from chainplan.solving.arrays import Floats, Indices
from chainplan.solving.program import Axis, Program


class Terms(NamedTuple):
    """What columns add to some figure, each on one leg of the workload. A stage counts with the leg into it."""

    legs: Indices
    columns: Indices
    amounts: Floats


class Limits:
    """`crossing` and `processing` have the delays of the routes' columns, and `jitter` is by term of `crossing`."""

    def __init__(
        self,
        program: Program,
        layout: Layout,
        place: Indices,
        crossing: Terms,
        processing: Terms,
        jitter: Floats,
    ) -> None:
        self._program, self._layout, self._place = program, layout, place
        self._delay = Terms._make(map(np.concatenate, zip(processing, crossing, strict=True)))
        flows = layout.flows
        for kind, field, terms in (
            ("max_delay", "limit", self._delay),
            ("max_hops", "max_hops", crossing._replace(amounts=np.ones(len(jitter)))),
            ("max_jitter", "max_jitter", crossing._replace(amounts=jitter)),
        ):
            limited = np.flatnonzero(np.isfinite(flows[field]))
            limits = flows[field][limited]
            self._rows(
                kind,
                limited,
                terms,
                limits,
                0 if kind == "max_hops" else allowance(limits) + ROUNDING * limits,
            )
        self._soft = np.flatnonzero(layout.can_be_late)
        self._deadlines, penalties = flows["deadline"][self._soft], flows["penalty"][self._soft]
        self._late = program.columns(
            "late", *self._axes(self._soft), money=penalties, most=math.inf, whole=False
        )
        program.put(self._rows("deadline", self._soft, self._delay, self._deadlines, 0), self._late, -1)
        self._limit_stages(crossing, processing)

    def _axes(self, flows: Indices) -> list[Axis]:
        """A flow's number is part of a name only where a request may have several."""
        layout, request = self._layout, self._layout.flows["request"][flows]
        number = Axis(flows - layout.requests["first_flow"][request])
        return [Axis(request, layout.request_ids), *[number] * bool(layout.requests["graph"].any())]

    def _rows(
        self, kind: str, flows: Indices, terms: Terms, limits: Floats, slack: Floats | float
    ) -> Indices:
        layout, program = self._layout, self._program
        row_of = np.full(len(layout.flows), -1)
        row_of[flows] = rows = program.rows(kind, *self._axes(flows), most=slack)
        program.put(row_of[layout.load.legs["flow"][terms.legs]], terms.columns, terms.amounts)
        program.put(rows, self._place[layout.flows["request"][flows]], -limits)
        return rows

    def _limit_stages(self, crossing: Terms, processing: Terms) -> None:
        """A chain's stage is reached over the legs up to its own, and through the stages before it."""
        layout, program = self._layout, self._program
        limited = np.flatnonzero(np.isfinite(layout.stages["limit"]))
        if not len(limited):
            return
        request, limits = layout.stages["request"][limited], layout.stages["limit"][limited]
        position, first = limited - layout.requests["first"][request], layout.requests["first_leg"][request]
        axes = Axis(request, layout.request_ids), Axis(position)
        rows = program.rows("reach", *axes, most=allowance(limits) + ROUNDING * limits)
        program.put(rows, self._place[request], -limits)
        for terms, counts in ((crossing, position + 1), (processing, position)):
            shape = len(layout.load.legs), program.width
            by_leg = csr_array((terms.amounts, (terms.legs, terms.columns)), shape=shape)
            row, step = np.nonzero(np.arange(counts.max()) < counts[:, None])
            found = by_leg[first[row] + step].tocoo()
            program.put(rows[row[found.row]], found.col, found.data)

    def delays(self, values: Floats) -> Floats:
        """Each flow's."""
        legs, columns, amounts = self._delay
        flows = self._layout.load.legs["flow"][legs]
        return np.bincount(flows, values[columns] * amounts, len(self._layout.flows)).astype(float)

    def tidy(self, values: Floats) -> None:
        """Charges no more lateness than there is."""
        values[self._late] = np.maximum(0, self.delays(values)[self._soft] - self._deadlines)
