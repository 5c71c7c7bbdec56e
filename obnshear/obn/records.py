"""A node's model as a record of JSON and back, and in words."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from obnshear.errors import ObnshearError
from obnshear.io.jsonrecords import plain
from obnshear.obn.model import ECHO, FIRST_ARRIVALS, Facts, NodeModel
from obnshear.params import declared

KEYS = tuple(each.key for each in declared(Facts))
ALL_KEYS = (
    *KEYS,
    *(f"{key}_error" for key in (*KEYS, "statics")),
    *("statics", "trim", "calibrated_on", "explained", "given", "position_doubt", "calibration_doubt"),
    *("swapped", "misfits"),
)
Record = Mapping[str, Any]
_BASES = {ECHO: "calibrated by cross-ghosting", FIRST_ARRIVALS: "calibrated on the first arrivals"}
_WHOLE = "handedness", "radial", "derivative"


def _rounded(value: float, digits: int = 7) -> float | None:
    return float(f"{value:.{digits}g}") if math.isfinite(value) else None


def to_record(model: NodeModel) -> dict[str, Any]:
    """Each value that is known, with its standard error under `<key>_error`. What is assumed is left out."""
    record: dict[str, Any] = {}
    for key in filter(model.knows, KEYS):
        value = getattr(model, key)
        record |= (
            {key: value} if key in _WHOLE else {key: _rounded(value), f"{key}_error": _rounded(model.error(key), 2)}
        )
    if any(math.isfinite(static) for static, _ in model.statics):
        record["statics"] = [_rounded(static, 3) for static, _ in model.statics]
        record["statics_error"] = [_rounded(error, 2) for _, error in model.statics]
    further = {
        "trim": [[_rounded(each, 4) for each in knot] for knot in model.trim],
        "calibrated_on": model.calibrated_on,
        "explained": _rounded(model.explained, 3),
        "given": [key for key in KEYS if model.is_given(key)],
        "swapped": model.swapped,
        "position_doubt": model.position_doubt,
        "calibration_doubt": model.calibration_doubt,
    }
    return record | {key: value for key, value in further.items() if value}


def _numbers(key: str, values: Any, gaps: bool = False) -> list[float]:
    if not isinstance(values, list) or not all(
        (gaps and (each is None or each != each)) or (type(each) in (int, float) and abs(each) < 1e300)
        for each in values
    ):
        raise ObnshearError(f"{key}={str(values)[:60]}: expected a list of numbers")
    return [math.nan if each is None else float(each) for each in values]


def from_record(record: Record) -> NodeModel:
    """All that it holds counts as given, since a user may have edited it. What it lacks is still to be measured."""
    record = plain(dict(record))
    values = {key: record[key] for key in KEYS if key in record}
    if wrong := [key for key, value in values.items() if isinstance(value, bool)]:
        raise ObnshearError(f"{wrong[0]}={values[wrong[0]]}: expected a number")
    model = NodeModel().given(**values)
    if not (model.calibration and model.handedness):
        raise ObnshearError(f"{'handedness' if model.calibration else 'calibration'}=0: expected a number other than 0")
    errors = {key: record[f"{key}_error"] for key in values if record.get(f"{key}_error") is not None}
    statics = _numbers("statics", record.get("statics", []), gaps=True)
    spreads = _numbers("statics_error", record.get("statics_error", []), gaps=True) + [0.0] * len(statics)
    knots = record.get("trim", [])
    trim = sorted(_numbers("trim", knot) for knot in (knots if isinstance(knots, list) else [knots]))
    if any(len(knot) != 3 or knot[0] <= 0 or abs(knot[1]) > 200 for knot in trim):
        raise ObnshearError("trim: expected a list of [Hz, dB, degrees], with frequencies above 0")
    basis = record.get("calibrated_on") if "calibration" in values else ""
    return replace(
        model,
        errors=dict(zip(errors, map(abs, _numbers("the errors", list(errors.values()))), strict=True)),
        statics=tuple(zip(statics, spreads, strict=False)),
        trim=tuple((hertz, decibels, degrees) for hertz, decibels, degrees in trim),
        swapped=str(record.get("swapped") or "") * ("tilt" not in values),
        calibrated_on=basis if basis in (ECHO, FIRST_ARRIVALS) else "",
        calibration_doubt=str(record.get("calibration_doubt") or "cal= says so" * (basis == FIRST_ARRIVALS))
        * bool(basis),
    )


def in_words(model: NodeModel) -> str:
    """What is known, for verb=y."""
    parts = []
    if model.knows("water_depth"):
        speed = "an assumed " * (not model.knows("water_speed")) + f"{model.water_speed:.0f} m/s"
        parts.append(f"water {model.water_depth:.1f} m deep at {speed}")
    if shifts := [
        f"{getattr(model, f'shift_{axis}'):.1f} m along s{axis}" for axis in "xy" if model.knows(f"shift_{axis}")
    ]:
        parts.append(f"the node lies {' and '.join(shifts)} from its headers' position")
    if model.knows("time_zero"):
        parts.append(f"time zero at {1e3 * model.time_zero:.1f} ms")
    if model.knows("tilt"):
        parts.append(f"tilt {model.tilt:.1f}°" + f", heading {model.heading:.0f}°" * model.knows("heading"))
    if model.knows("gain_x", "gain_y"):
        parts.append(f"X and Y have {model.gain_x:.3g} and {model.gain_y:.3g} times the gain of Z")
    if model.radial:
        parts.append("the horizontals are radial and transverse")
    if model.knows("calibration"):
        basis = _BASES.get(model.calibrated_on, "calibration as given")
        sensors = {1: ", from an accelerometer", -1: ", against a differentiated hydrophone"}.get(model.derivative, "")
        sensors += f", from a {model.geophone:.1f} Hz geophone" * bool(model.geophone)
        polarity = "down" if model.calibration > 0 else "up unless P has SEG's polarity"
        parts.append(f"{basis}: P is {abs(model.calibration):.4g} times Z, which is positive {polarity}{sensors}")
    return "; ".join(parts)
