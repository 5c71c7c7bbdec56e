"""sfobngpu: check a GPU against the CPU."""

from dataclasses import dataclass

from obnshear.cli.program import Program
from obnshear.cli.run import Run
from obnshear.errors import ObnshearError
from obnshear.params import Compute, param


@dataclass(frozen=True, kw_only=True)
class Options(Compute):
    device: str = param("cuda", "What to check against the CPU: cuda or cuda:N.")
    only: tuple[str, ...] = param((), "The methods to try, as the table names them. Default: all.")
    quick: bool = param(False, "Small data and short trainings, which check the results but say little about speed.")


def _work(run: Run) -> None:
    from obnshear.device import device_name
    from obnshear.selfcheck import HEADING, compare

    options, wrong = run.settings(Options), []
    rows = compare(options, options.only, options.quick)
    print(f"{device_name(options.device)} against {device_name('cpu')}\n{HEADING}")
    for row in rows:
        print(row, flush=True)
        wrong += [row.name] * (not row.agrees)
    if wrong:
        raise ObnshearError(
            f"{options.device} does not give the CPU's result for {', '.join(wrong)}; use device=cpu for those"
        )


program = Program(
    name="sfobngpu",
    summary="Run every method on a GPU and on the CPU, and print their results and the speed-up.",
    usage="sfobngpu device=cuda",
    notes="""
        Each method cleans modelled data twice. The table has both times, the speed-up, and both SNRs against the
        truth. A method agrees if the GPU's SNR is at most 1 dB below the CPU's, or both are above 40 dB. Trainings
        take another path in 16 bits, so theirs may be 2 dB below. The exit status is not zero if any method disagrees.
    """,
    groups=(Options,),
    work=_work,
)
