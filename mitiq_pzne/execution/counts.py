# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Executors that return bitstrings."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from ..data.common import Record
from ..data.limits import Limits
from ..data.samples import Samples
from ..data.tasks import Task
from ..inference.auto import chance_faithful
from ..planning import rounds
from ..planning.choosing import counts_builder
from ..planning.experiment import Design
from ..planning.pilot import shares_for_echo, shares_from_pilot
from ..planning.request import Request
from ..planning.scales import rescaled
from ..purity.values import ValuesOnly
from .bitstrings import holds_bitstrings, to_samples
from .counts_estimates import CountedShots
from .results import ResultKind, Round

_DEFAULT_SHOTS = (
    "Neither the call nor the executor named a number of shots, so the run was"
    " held to {:,} in all. Pass `shots` for another total."
)


class _Counts(ResultKind[Samples]):
    name = "counts"
    description = "bitstrings"
    annotation = (
        r"MeasurementResult|Counts|BitArray|[Dd]ict|cirq\.[\w.]*Result"
    )

    def recognises(self, raw: object) -> bool:
        return holds_bitstrings(raw)

    def read(self, raw: object, design: Design, task: Task) -> Samples:
        block = design.blocks[task.block]
        positions: Sequence[int] = range(len(block.qubits))
        if block.replica_qubits or task.role == "echo":
            positions = design.recipe(task).measured or ()
        width = len(positions)
        samples = to_samples(raw, width, design.indexing.little_endian)
        if width < samples.width == design.indexing.width > max(positions):
            # The executor measured every qubit.
            samples = samples.select([block.places[i] for i in positions])
        if samples.width != width:
            raise ValueError(
                f"it has {samples.width} bits a shot, not {width}"
            )
        return samples

    def to_record(self, result: Samples) -> Record:
        return {"counts": result.to_counts()}

    def from_record(
        self, record: Record, design: Design, task: Task
    ) -> Samples:
        return self.read(Samples.from_counts(record["counts"]), design, task)

    def first_round(
        self,
        request: Request,
        limits: Limits,
        adaptive: bool = True,
        reserve: Callable[[bool], int] | None = None,
    ) -> Round:
        """Plans with no results, as ``ResultKind`` describes.

        ``reserve`` gives the shots to keep back for probes, from whether the
        circuit is cut.
        """
        notes = request.notes
        if limits.default_shots and not (request.shots or request.shot_list):
            notes += (_DEFAULT_SHOTS.format(limits.default_shots),)
            request = replace(request, shots=limits.default_shots, notes=notes)
        builder = counts_builder(request, limits)
        kept = reserve(builder.design.capacity is not None) if reserve else 0
        design = replace(builder.design, probe_shots=kept)
        plan = rounds.first_round if adaptive else rounds.main_round
        design = plan(builder, design, limits)
        return Round(builder, replace(design, probe_shots=0))

    def next_round(
        self, last: Round, results: Sequence[Samples], limits: Limits
    ) -> Round:
        builder, design = last
        plain = design.set_aside(lambda task: task.role == "echo")
        pilot = CountedShots(replace(plain, estimator=ValuesOnly()), results)
        (values,), (cone,) = pilot.by_cone(), design.cones
        readout, bases = pilot.readout(cone.qubits), pilot.pilot_bases()
        shares = shares_from_pilot(design, values, readout, bases)
        if design.estimator.echoes:
            (echoed,) = CountedShots(design, results).by_cone()
            shares = shares_for_echo(echoed, shares, chance_faithful(echoed))
        builder, design = rescaled(builder, design, shares.decay or 0)
        design = rounds.main_round(builder, design, limits, shares)
        return Round(builder, design)

    def measurements(
        self, design: Design, results: Sequence[Samples]
    ) -> CountedShots:
        return CountedShots(design, results)


COUNTS = _Counts()
