"""sfobnqc: measure a denoising result."""

import functools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obnshear.cli.calfile import CalFile
from obnshear.cli.neighbours import MIXED
from obnshear.cli.nodes import LineOffsets, Positions, TraceHeaders
from obnshear.cli.program import Program
from obnshear.cli.receivers import Receivers
from obnshear.cli.run import Run
from obnshear.cli.stats import NodeNames
from obnshear.cli.units import Outcome
from obnshear.errors import ObnshearError
from obnshear.io.header import Axis
from obnshear.io.sinks import Sink
from obnshear.io.volumes import NODE_IN_MEMORY_SAMPLES, scratch_volume
from obnshear.obn.model import NodeModel
from obnshear.params import Settings, input_file, output_file
from obnshear.qc.settings import QcSettings

_COLUMN = 14


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    truth: str | None = input_file("The clean signal.")
    input: str | None = input_file("The data before denoising.")
    p: str | None = input_file("The hydrophone.")
    similarity: str | None = output_file("Local similarity of the output and the removed part. Needs input=.")
    slope: str | None = output_file("Local slope of the output, in samples a trace.")
    xcorr: str | None = output_file("Correlation of each output trace with the hydrophone, by lag. Needs p=.")


class _Rows:
    """Writes the numbers of each gather or node as they come."""

    def __init__(self, sink: Sink, form: str, noun: str, total: int) -> None:
        self._noun = noun
        self._sink, self._form, self._total, self._number = sink, form, total, 0

    def write(self, measures: dict[str, float]) -> None:
        self._number += 1
        row, first = {self._noun: self._number, **measures}, self._number == 1
        cells = [f"{value:.4g}" if isinstance(value, float) else str(value) for value in row.values()]
        if self._form == "json":
            text = json.dumps({key: value if math.isfinite(value) else None for key, value in row.items()})
            text = ("[" if first else " ") + text + ("]\n" if self._number == self._total else ",\n")
        elif self._form == "list":
            text = "\n" * (not first) + "".join(f"{key:20}{cell}\n" for key, cell in zip(row, cells, strict=True))
        else:
            text = "".join(
                "".join(cell.rjust(max(_COLUMN, len(key) + 1)) for key, cell in zip(row, line, strict=True)) + "\n"
                for line in [list(row)] * first + [cells]
            )
        self._sink.write(text.encode())


def _work(run: Run) -> None:
    from obnshear.obn.gather import ReceiverGather
    from obnshear.obn.neighbour import Neighbour
    from obnshear.qc.guided import as_witness, by_hydrophone
    from obnshear.qc.tally import Tally

    receivers, settings = Receivers(run, "truth", "input", "p"), run.settings(QcSettings)
    header = receivers.main.header
    for panel, source in (("similarity", "input"), ("xcorr", "p")):
        if run.path(panel) and source not in receivers.readers:
            raise ObnshearError(f"{panel}= needs {source}=, which is missing")
    if settings.neighbours and not {"input", "p"} <= receivers.readers.keys():
        raise ObnshearError("neighbours= needs input= and p=")
    skip = round(header.number(MIXED, 0)) if settings.skip is None else settings.skip
    nearest = receivers.nearest(settings.neighbours, skip) if settings.neighbours else None
    lags = min(round(settings.maxlag / header.dt), header.size(1) - 1)
    lag_axis = Axis(2 * lags + 1, -lags * header.dt, header.dt, "Lag", "s")
    rows = _Rows(run.outputs.file(None), settings.format, receivers.noun, receivers.count)
    writers = run.side_writers(header, {"similarity": {}, "slope": {}, "xcorr": lag_axis.as_keys(1)})
    gain = np.abs(header.times) ** settings.tpow

    def measure(gather: ReceiverGather, given: NodeModel, neighbours: Sequence[Neighbour] = ()) -> Outcome:
        tally = Tally((settings.rect2, settings.rect1), lags, "slope" in writers)
        for line in range(gather.shape[0]):
            others = {name: gain * each[line] for name, each in gather.raw.items()}
            panels = tally.add(others.pop("z"), others)
            for key, writer in writers.items():
                writer.write(panels[key])
        row = tally.row() | (by_hydrophone(gather, given, neighbours=neighbours) if "p" in gather.raw else {})
        rows.write(row | ({"witnesses": len(neighbours)} if nearest else {}))
        return Outcome({})

    def witness(gather: ReceiverGather, given: NodeModel) -> Outcome:
        scratch = functools.partial(scratch_volume, folder=run.scratch_folder, in_memory=NODE_IN_MEMORY_SAMPLES)
        model, offered = as_witness(gather, given, scratch)
        return Outcome({}, kept=(gather, model), offered=offered)

    if nearest:
        receivers.process_together(witness, lambda own, beside: measure(own[0], own[1], beside), nearest, {})
    else:
        receivers.process(measure, {})


program = Program(
    name="sfobnqc",
    summary="Measure a denoising result, with or without the truth.",
    usage="< clean.rsf sfobnqc input=z.rsf truth=truth.rsf similarity=map.rsf",
    notes="""
        Stdout has a row for each gather, or with sx= and sy= for each node, with every measure that the given files
        allow.

        With truth=: snr in dB, ssim and rmse. With input= too: snr_input; damage, the signal lost, in dB of the
        signal; and residual, the noise left, in dB of the input's noise.

        With input=: removed, the share of the energy, from 0 to 1; and between the output and the removed part their
        correlation, mutual information in nats, and mean local similarity. All three are near zero if no signal was
        removed, unless the signal excites the noise, as it does Vz noise.

        With p=: p_match and p_match_input, the mean peak correlation with the hydrophone; and surface and
        surface_input, the cross-ghosting residual in dB of the ghosted P. Lower is cleaner, and lost signal raises
        it. It fails over dips, and needs a water-layer multiple.

        With p= and input=, over any earth: signal_kept, the signal's amplitude in the output, and noise_removed, the
        share of the input's energy that was noise and is gone. Both are estimates in percent, after a t-gain and
        without the direct wave. signal_kept_error is the first one's standard error; above 15 both are left out. truth=
        adds their true values. These and surface do not depend on tpow=.

        With neighbours=, signal_kept is from what the input shares with that of other receivers, and witnesses counts
        them. For a result that mixed receivers and is not sfobnsub's, say with skip= how many it mixed.
    """,
    groups=(Files, Positions, LineOffsets, CalFile, NodeNames, QcSettings, TraceHeaders),
    work=_work,
)
