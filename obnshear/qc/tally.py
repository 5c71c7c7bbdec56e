"""The measures of a gather, or of a node that comes a line at a time."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from obnshear.qc import maps, metrics
from obnshear.traces import Array, rms
from obnshear.transforms.dependence import mutual_information


class Tally:
    """Energies are summed over the lines, and the local measures are averaged over them."""

    def __init__(self, radii: maps.Radii, lags: int, with_slope: bool) -> None:
        self._radii, self._lags, self._with_slope = radii, lags, with_slope
        self._sums: dict[str, float] = defaultdict(float)
        self._local: dict[str, list[float]] = defaultdict(list)

    def add(self, output: Array, others: Mapping[str, Array]) -> dict[str, Array]:
        """`others` may hold "truth", "input" and "p". Returns the maps that they allow."""
        truth, before, local = others.get("truth"), others.get("input"), self._local
        parts, panels = {"output": output}, {}
        if self._with_slope:
            panels["slope"] = maps.local_slope(output, self._radii)
        if truth is not None:
            parts.update(truth=truth, error=output - truth)
            local["ssim"].append(metrics.ssim(truth, output))
        if truth is not None and before is not None:
            parts["noise"] = before - truth
            parts["damage"], parts["residual"] = metrics.split_error(truth, before, output)
        if before is not None:
            removed = before - output
            parts.update(input=before, removed=removed)
            panels["similarity"] = maps.local_similarity(output, removed, self._radii)
            local["information"].append(mutual_information(output, removed))
            local["similarity"].append(float(panels["similarity"].mean()))
            self._sums["product"] += float(np.sum(output.astype(float) * removed))
        if "p" in others:
            panels["xcorr"] = maps.correlation_panel(output, others["p"], self._lags)
            local["p_match"].append(_peak(panels["xcorr"]))
            if before is not None:
                local["p_match_input"].append(_peak(maps.correlation_panel(before, others["p"], self._lags)))
        self._sums["samples"] += output.size
        for name, data in parts.items():
            self._sums[name] += rms(data) ** 2 * data.size
            self._sums[f"mean {name}"] += float(data.sum(dtype=float))
        return panels

    def row(self) -> dict[str, float]:
        power = {name: total / self._sums["samples"] for name, total in self._sums.items()}
        local = {name: _mean(values) for name, values in self._local.items()}

        def decibels(top: str, bottom: str) -> float:
            return metrics.decibels(power[top], power[bottom])

        row = {"rms": math.sqrt(power["output"])}
        if "truth" in power:
            row.update(snr=decibels("truth", "error"), ssim=local.pop("ssim"), rmse=math.sqrt(power["error"]))
        if "noise" in power:
            row.update(snr_input=decibels("truth", "noise"), damage=decibels("damage", "truth"))
            row["residual"] = decibels("residual", "noise") if power["noise"] else math.nan
        if "input" in power:
            row["removed"] = power["removed"] / power["input"] if power["input"] else math.nan
            spread = math.prod(power[name] - power[f"mean {name}"] ** 2 for name in ("output", "removed"))
            covariance = power["product"] - power["mean output"] * power["mean removed"]
            row["correlation"] = covariance / math.sqrt(spread) if spread > 0 else math.nan
        return row | local


def _peak(panel: Array) -> float:
    return float(np.abs(panel).max(1).mean())


def _mean(values: list[float]) -> float:
    defined = [value for value in values if not math.isnan(value)]
    return sum(defined) / len(defined) if defined else math.nan
