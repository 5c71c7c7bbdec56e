"""sfmrn: remove random noise from a cube."""

import math
import time
from dataclasses import dataclass

from obnshear.cli.cubes import process_cubes
from obnshear.cli.models import ModelFiles, load_model, trained_model
from obnshear.cli.program import Program
from obnshear.cli.run import Run
from obnshear.cube.settings import MrnSettings
from obnshear.errors import ObnshearError
from obnshear.params import Settings, output_file, param
from obnshear.volume import parts


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    noise: str | None = output_file("What was removed: output + noise = input.")
    zone: int | None = param(
        None, "Train anew for each test zone of this size. Default: once.", unit="samples a side", least=8, most=10**6
    )


def _work(run: Run) -> None:
    data, settings, zone = run.gathers(), run.settings(MrnSettings), run.settings(Options).zone
    header, dt = data.header, data.header.dt
    if zone and any(map(run.path, ("save", "load", "curve"))):
        raise ObnshearError("zone= trains many models; expected no save=, load= or curve= with it")
    loaded, writers = load_model(run, header), run.writers(header, {"noise": {}})
    from obnshear.cube import mrn

    started = trained = time.perf_counter()
    if zone:
        process_cubes(run, data, writers, lambda cube, result: mrn.denoise_by_zones(cube, result, dt, zone, settings))
    elif model := trained_model(
        run, header, loaded, lambda: mrn.train_mrn(parts(run.volume(data), header.size(3)), dt, settings)
    ):
        trained = time.perf_counter()
        process_cubes(run, data, writers, lambda cube, result: mrn.apply_mrn(model, cube, result, settings))
    ended = time.perf_counter()
    run.report(
        f"processing {ended - trained:.1f} s; {math.prod(data.sizes) / (ended - started):.0f} samples a second in all"
    )


program = Program(
    name="sfmrn",
    summary="Remove random noise from a 3-D cube or a section, training once on the data itself.",
    usage="< cube.rsf sfmrn noise=removed.rsf > clean.rsf",
    notes="""
        After Gao et al. (2024). A network learns to predict the odd traces from the even ones, in zones that are unlike
        one another, and is refined on its own estimate. Noise must be independent between traces.

        recipe=published is the paper's MRN-NEW, with none of our additions. With select=random zone=80 too it is
        MRN-OLD, the conventional method.

        A cube larger than memory goes through temporary files beside the binaries: one of its size, or two if it
        comes from a pipe. verb=y reports the paper's times.
    """,
    groups=(Options, ModelFiles, MrnSettings),
    work=_work,
)
