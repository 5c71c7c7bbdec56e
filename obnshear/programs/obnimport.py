"""sfobnimport: SEG-Y or SU to RSF gathers."""

import functools
from dataclasses import dataclass

import numpy as np

from obnshear.cli.program import Program
from obnshear.cli.run import MAIN, Run
from obnshear.cli.segy import open_segy
from obnshear.errors import ObnshearError
from obnshear.io import sorting
from obnshear.io.header import Axis, Header, Value, axis_keys
from obnshear.params import Settings, output_file, param
from obnshear.progress import track


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    segy: str | None = param(None, "The SEG-Y or SU file of stdout, and of any component without its own.")
    key: tuple[str, ...] = param((), "Header fields that identify a gather, such as gx,gy. Default: one gather.")
    sort: tuple[str, ...] = param((), "Header fields to order a gather's traces by, such as fldr. Default: file order.")
    trid: int | None = param(None, "Trace identification code of stdout; 0 takes all. Default: 12 if present.")
    dt: float | None = param(None, "The sample interval, in place of the headers'.", unit="s", above=0)
    offset: str | None = output_file("The offset of each trace in metres, on axis 1, with gathers on axis 3.")
    x: str | None = output_file("The in-line horizontal component.")
    y: str | None = output_file("The cross-line horizontal component.")
    p: str | None = output_file("The hydrophone.")
    xsegy: str | None = param(None, "A file of its own for x=.")
    ysegy: str | None = param(None, "A file of its own for y=.")
    psegy: str | None = param(None, "A file of its own for p=.")
    xtrid: int | None = param(None, "The code of x=. Default: 14.")
    ytrid: int | None = param(None, "The code of y=. Default: 13.")
    ptrid: int | None = param(None, "The code of p=. Default: 11.")


def _components(run: Run, options: Options) -> dict[str, sorting.Component]:
    """By output key."""

    @functools.cache
    def scan(key: str) -> tuple[sorting.SegyFile, dict[str, np.ndarray]]:
        file = open_segy(run, key)
        return file, sorting.read_fields(file, options.key, options.sort)

    components = {}
    for key in (MAIN, *filter(run.path, "xyp")):
        prefix = "" if key == MAIN else key
        own_file = bool(not prefix or run.path(f"{prefix}segy"))
        file, fields = scan(f"{prefix}segy" if own_file else "segy")
        trid = getattr(options, f"{prefix}trid")
        if trid is None:
            trid = sorting.default_code(prefix or "z", fields) if own_file else sorting.COMPONENT_CODES[key]
        components[key] = sorting.Component(file, trid, options.key, options.sort, fields)
    return components


def _work(run: Run) -> None:
    options = run.settings(Options)
    components = _components(run, options)
    z = components[MAIN]
    times = {
        key: Axis(each.file.samples, each.delay, options.dt or each.file.interval(), "Time", "s")
        for key, each in components.items()
    }
    for key, time in times.items():
        if time != times[MAIN]:
            found, wanted = (f"{each.n} samples at {each.d:g} s from {each.o:g} s" for each in (time, times[MAIN]))
            raise ObnshearError(f"{components[key].file.path} has {found}, but {z.file.path} has {wanted}")
    table = sorting.arrange(z)
    tables = {key: table if key == MAIN else sorting.matched(each, z, table) for key, each in components.items()}
    offsets, (gathers, traces) = np.append(z.offsets, 0)[table], table.shape
    run.report(f"{gathers} gathers of {traces} traces, with {(table == sorting.DEAD).sum()} dead ones for padding")

    # Without d2, a method that needs distances asks for offset= and does not take trace numbers for metres.
    across, gather_axis = sorting.trace_axis(offsets, table), Axis(gathers, 1.0, 1.0, "Gather")
    axes: dict[str, Value] = {
        **times[MAIN].as_keys(1),
        **(across.as_keys(2) if across else {"n2": traces, "label2": "Trace"}),
        **gather_axis.as_keys(3),
    }
    arrangement = {"segy_key": ",".join(options.key), "segy_sort": ",".join(options.sort)}
    layouts = {
        key: {**axes, **arrangement, "segy_trid": each.trid, "segy_layout": sorting.fingerprint(each, tables[key])}
        for key, each in components.items()
    }
    layouts["offset"] = {
        **axis_keys(Axis(traces, 1.0, 1.0, "Trace"), Axis(1), gather_axis),
        "label": "Offset",
        "unit": "m",
    }
    writers = run.writers(Header(), layouts)
    for number in () if run.common.dryrun else track(range(gathers), gathers, "gathers"):
        for key, each in components.items():
            for at in tables[key][number]:
                live = at != sorting.DEAD
                writers[key].write(
                    each.file.decode(each.file.read_traces(each.traces[at], 1)["samples"])
                    if live
                    else np.zeros(z.file.samples)
                )
        if "offset" in writers:
            writers["offset"].write(offsets[number])


program = Program(
    name="sfobnimport",
    summary="Read SEG-Y or SU into RSF gathers, without Madagascar.",
    usage="sfobnimport segy=nodes.sgy key=gx,gy sort=fldr x=x.rsf y=y.rsf p=p.rsf offset=offset.rsf > z.rsf",
    notes="""
        Traces may be in any order. Gathers go on axis 3 in order of their key, and short ones end in dead traces.
        Fields are given by SU name, segyio name or first byte. The other components are paired with Z by key= and
        sort=, so with sort= a missing trace becomes a dead one.

        The byte order is detected. Where the binary and trace headers disagree on the trace length, the file's size
        decides. Offsets come from the scaled coordinates, or else from the offset field. Axis 2 is offset if most
        traces are evenly spaced, starting from the first gather's first; offset= has the exact values.
    """,
    groups=(Options,),
    work=_work,
)
