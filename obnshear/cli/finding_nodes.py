"""Find the nodes and their lines in traces as Madagascar's programs leave them."""

import math
from dataclasses import replace

import numpy as np

from obnshear.cli.folding import Folding
from obnshear.cli.nodes import TraceHeaders, geometries, open_positions
from obnshear.cli.run import Made, Run
from obnshear.errors import ObnshearError
from obnshear.io.header import Axis, axis_keys
from obnshear.io.reader import RsfReader
from obnshear.io.rearranged import MadeReader
from obnshear.io.roster import roster_keys, roster_samples
from obnshear.io.volumes import NODE_IN_MEMORY_SAMPLES
from obnshear.obn import policy
from obnshear.obn.geometry import Geometry
from obnshear.params import declared
from obnshear.segy.arrangement import Arrangement, Wanted
from obnshear.segy.carpets import Shots
from obnshear.segy.components import KILLED, ROTATED_CODES, STANDARD_CODES
from obnshear.segy.delivery import DEAD, INTERPOLATED
from obnshear.segy.fields import Field
from obnshear.segy.remarks import Remarks
from obnshear.segy.settings import OF_NODES, Placing, SegySettings
from obnshear.segy.tfile import HeaderFile
from obnshear.segy.tracks import is_one_run, placed


def _axes(table: np.ndarray, nodes: Axis) -> tuple[Axis, Axis, Axis]:
    return Axis(table.shape[2], 1.0, 1.0, "Shot"), Axis(table.shape[1], 1.0, 1.0, "Line"), nodes


def _positions(axes: tuple[Axis, ...], points: np.ndarray) -> Made:
    """sx= and sy=, from the shots' east + i north."""
    keys = axis_keys(Axis(1), *axes) | {"unit": "m"}
    return {"sx": (keys, points.real), "sy": (keys, points.imag)}


def _arranged(file: HeaderFile, given: TraceHeaders, others: list[str], remarks: Remarks) -> Arrangement:
    """Of Z, and of those `others` that the file holds too."""

    def own(value: object) -> object:
        return tuple(map(own, value)) if isinstance(value, tuple) else file.added.get(str(value), value)

    words = {each.name: own(getattr(given, each.name)) for each in declared(Placing)}
    settings = replace(SegySettings(domain="time", start="none"), **words)  # type: ignore[arg-type]
    settings = settings if settings.arrange in OF_NODES else replace(settings, arrange="auto")
    field = Field.named(settings.compkey or "trid")
    codes = set((file.fields([field])[field] % INTERPOLATED).tolist())
    usual = {name: {STANDARD_CODES[name], ROTATED_CODES.get(name)} for name in "zxyp"}
    present = [name for name, own in usual.items() if codes & (own if given[name] is None else {given[name]})]
    held = [name for name in others if name in present and len(present) > 1]
    if held and KILLED[0] in codes and (lacking := [name.upper() for name in others if name not in held]):
        file.remark(f"it has killed traces, and no live one of {' or '.join(lacking)}")
    wanted = {name: Wanted((file.path,), given[name]) for name in ("z", *held)}
    return Arrangement(wanted, settings, True, remarks, opener=lambda *_: file)


def by_headers(run: Run, main: RsfReader, others: list[str]) -> Folding:
    """With tfile=. `others` are the components that the program takes."""
    remarks, path = Remarks(), run.path("tfile")
    file = HeaderFile(run.open(path, f"tfile={path}"), remarks)
    if file.layout.traces != (count := math.prod(main.sizes[1:])):
        raise ObnshearError(
            f"{file.path} has {file.layout.traces} headers, but {main.name} has {count} traces; window both alike"
        )
    arranged = _arranged(file, run.settings(TraceHeaders), others, remarks)
    lead, points = arranged.components["z"], arranged.spread.points
    if np.ptp(lead.delivery["delrt"][lead.timed]):
        file.remark("the traces differ in their delays, which is ignored; sfobnimport puts such traces on one axis")
    remarks.say()
    run.report(f"{file.path} has {arranged.sizes}, of {', '.join(arranged.tables).upper()}")
    axes, folder = _axes(arranged.tables["z"], arranged.above[-1]), run.scratch_folder
    assert points is not None
    run.made = _positions(axes, points)
    roster = roster_samples(1 + arranged.numbers, arranged.receivers, arranged.keys)
    run.made["nodes"] = roster_keys(run.settings(TraceHeaders).key or arranged.settings.key, Axis(1), axes[2]), roster
    return Folding(main, main.all_traces(folder), arranged.tables, axes, folder)


def _is_a_line(points: np.ndarray) -> bool:
    """In order, with or without gaps."""
    centred = points - points.mean()
    turned = centred * np.exp(-0.5j * np.angle(np.sum(centred**2)))
    steps = np.diff(turned.real)
    return bool(turned.imag.std() < policy.NARROWEST_SPREAD and ((steps >= 0).all() or (steps <= 0).all()))


def _has_nodes_on_axis_3(main: RsfReader) -> bool:
    """As sfwindow leaves nodes under one line. It moves the axis's label too."""
    return main.nodes == 1 < main.gathers and main.header.axis(3).label.lower() in ("node", "receiver")


def by_positions(run: Run, main: RsfReader) -> Folding | None:
    """With sx= and sy=, if each node has all its shots on axis 2. None if there is nothing to fold."""
    is_squeezed = _has_nodes_on_axis_3(main)
    if main.header.size(3) > 1 and not is_squeezed:
        return None
    (samples, shots), count = main.sizes[:2], main.gathers
    nodes = main.header.axis(3 if is_squeezed else 4) if len(main.sizes) < 5 else Axis(count, 1.0, 1.0, "Node")
    as_nodes = MadeReader.of_array(
        main.header.extended("fold", {"n3": 1, "n4": count} if is_squeezed else {}), np.zeros(0)
    )
    points = np.array([(each.sx + 1j * each.sy)[0] for each in geometries(open_positions(run), as_nodes)])
    table = np.arange(points.size).reshape(count, 1, shots)
    is_folded = all(np.isfinite(each).all() and is_one_run(each) for each in points)
    if is_folded and not is_squeezed:
        run.made = _positions(_axes(table, nodes), points)
        return None

    # A dead trace's position may be anything.
    traces, step = main.all_traces(run.scratch_folder), max(1, NODE_IN_MEMORY_SAMPLES // samples)
    live = np.concatenate([traces[0, first : first + step].any(1) for first in range(0, points.size, step)])
    live = live.reshape(points.shape)
    for own, alive in zip(points, live, strict=True):
        Geometry(own.real[None], own.imag[None]).checked(alive[None])
    by_node = {n: Shots(table[n, 0, live[n]], points[n, live[n]], None) for n in range(count) if live[n].any()}
    if not all(_is_a_line(each.points) or is_one_run(each.points) for each in by_node.values()):
        places = placed(by_node, count, "auto")
        found = places.spread(np.full(places.shape, DEAD))
        assert found.points is not None
        table, points = found.table, found.points
        run.report(f"the shots lie on {table.shape[1]} lines")
    run.made = _positions(_axes(table, nodes), points)
    return Folding(main, traces, {"z": table}, _axes(table, nodes), run.scratch_folder)
