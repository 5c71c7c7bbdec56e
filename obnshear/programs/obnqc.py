"""sfobnqc: measure a denoising result."""

import json
import math
from dataclasses import dataclass

import numpy as np

from obnshear.cli.gathers import Gather, Outcome, process_gathers
from obnshear.cli.program import Program
from obnshear.cli.run import MAIN, Run
from obnshear.errors import ObnshearError
from obnshear.gather import rms
from obnshear.io.header import Axis
from obnshear.io.sinks import Sink
from obnshear.params import Settings, input_file, output_file
from obnshear.qc.settings import QcSettings
from obnshear.transforms.dependence import correlation, mutual_information

_COLUMN = 14


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    truth: str | None = input_file("The clean signal.")
    input: str | None = input_file("The data before denoising.")
    p: str | None = input_file("The hydrophone.")
    similarity: str | None = output_file("Local similarity of the output and the removed part. Needs input=.")
    slope: str | None = output_file("Local slope of the output, in samples a trace.")
    xcorr: str | None = output_file("Correlation of each output trace with the hydrophone, by lag. Needs p=.")


def _measure(gather: Gather, settings: QcSettings, lags: int, with_slope: bool) -> tuple[dict[str, float], Gather]:
    from obnshear.qc import maps, metrics

    output, radii = gather[MAIN], (settings.rect2, settings.rect1)
    row, panels = {"rms": rms(output)}, {"slope": maps.local_slope(output, radii)} if with_slope else {}
    truth, before = gather.get("truth"), gather.get("input")
    if truth is not None:
        row.update(snr=metrics.snr(truth, output), ssim=metrics.ssim(truth, output), rmse=rms(output - truth))
    if truth is not None and before is not None:
        row["snr_input"] = metrics.snr(truth, before)
        row["damage"], row["residual"] = metrics.damage_and_residual(truth, before, output)
    if before is not None:
        removed = before - output
        panels["similarity"] = maps.local_similarity(output, removed, radii)
        row["removed"] = (rms(removed) / rms(before)) ** 2 if before.any() else math.nan
        row["correlation"] = correlation(output, removed)
        row["information"] = mutual_information(output, removed)
        row["similarity"] = float(panels["similarity"].mean())
    if "p" in gather:
        panels["xcorr"] = maps.correlation_panel(output, gather["p"], lags)
        row["p_match"] = float(np.abs(panels["xcorr"]).max(1).mean())
        if before is not None:
            row["p_match_input"] = float(np.abs(maps.correlation_panel(before, gather["p"], lags)).max(1).mean())
    return row, panels


class _Rows:
    """Writes each gather's numbers as they come."""

    def __init__(self, sink: Sink, form: str, total: int) -> None:
        self._sink, self._form, self._total, self._number = sink, form, total, 0

    def write(self, measures: dict[str, float]) -> None:
        self._number += 1
        row, first = {"gather": self._number, **measures}, self._number == 1
        if self._form == "json":
            text = json.dumps({key: value if math.isfinite(value) else None for key, value in row.items()})
            text = ("[" if first else " ") + text + ("]\n" if self._number == self._total else ",\n")
        else:
            cells = [f"{value:.4g}" if isinstance(value, float) else str(value) for value in row.values()]
            text = "".join(
                "".join(cell.rjust(_COLUMN) for cell in line) + "\n" for line in [list(row)] * first + [cells]
            )
        self._sink.write(text.encode())


def _work(run: Run) -> None:
    output, settings = run.gathers(), run.settings(QcSettings)
    readers, header = {MAIN: output, **run.companions(output, "truth", "input", "p")}, output.header
    for panel, source in (("similarity", "input"), ("xcorr", "p")):
        if run.path(panel) and source not in readers:
            raise ObnshearError(f"{panel}= needs {source}=, which is missing")
    lags = min(round(settings.maxlag / header.dt), output.sizes[0] - 1)
    lag_axis = Axis(2 * lags + 1, -lags * header.dt, header.dt, "Lag", "s")
    rows = _Rows(run.outputs.file(None), settings.format, output.gathers)
    writers = run.side_writers(header, {"similarity": {}, "slope": {}, "xcorr": lag_axis.as_keys(1)})
    gain = np.abs(header.times) ** settings.tpow

    def measure(gather: Gather) -> Outcome:
        row, panels = _measure({key: gain * data for key, data in gather.items()}, settings, lags, "slope" in writers)
        rows.write(row)
        return Outcome(panels)

    process_gathers(run, readers, writers, measure)


program = Program(
    name="sfobnqc",
    summary="Measure a denoising result, with or without the truth.",
    usage="< clean.rsf sfobnqc input=z.rsf truth=truth.rsf similarity=map.rsf",
    notes="""
        Stdout is text, one row for each gather, with every measure that the given files allow.

        With truth=: snr in dB, ssim and rmse. With input= as well: snr_input; damage, the signal lost, in dB of the
        signal; and residual, the noise left, in dB of the input's noise. The error is fitted in windows of 21 traces
        by 65 samples as a multiple of the signal plus a multiple of the noise, and the first part is the damage.

        With input=: removed, the share of the energy; and between the output and the removed part their correlation,
        mutual information in nats, and mean local similarity. All three are near zero when no signal was removed.

        With p=: p_match and p_match_input, the mean over traces of the peak correlation with the hydrophone.
    """,
    groups=(Files, QcSettings),
    work=_work,
)
