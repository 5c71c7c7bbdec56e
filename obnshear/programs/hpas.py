"""sfhpas: remove shear leakage with a network that learns from the horizontals."""

from dataclasses import dataclass

from obnshear.cli.models import ModelFiles, apply_to_gathers, load_model, trained_model
from obnshear.cli.offsets import OFFSET_HELP, read_offsets
from obnshear.cli.program import Program
from obnshear.cli.run import Run
from obnshear.cli.units import Survey
from obnshear.io.modelfile import Model
from obnshear.params import Settings, input_file, output_file
from obnshear.slow.settings import HpasSettings


@dataclass(frozen=True, kw_only=True)
class Files(Settings):
    x: str | None = input_file("One horizontal component, sampled like the input. Not needed with load=.")
    y: str | None = input_file("The other horizontal component.")
    offset: str | None = input_file(OFFSET_HELP)
    noise: str | None = output_file("What was removed: output + noise = input.")


def _work(run: Run) -> None:
    z, settings = run.gathers(), run.settings(HpasSettings)
    loaded = load_model(run, z.header)
    if not loaded:
        run.require("x", "y")
        horizontals, offsets = run.companions(z, "x", "y"), read_offsets(run, z)
    writers = run.writers(z.header, {"noise": {}})

    def train() -> Model:
        from obnshear.slow.hpas import train_hpas

        checked = run.settings(Survey).onerror == "stop"
        vertical, *others = (run.volume(each, checked) for each in (z, *horizontals.values()))
        return train_hpas(vertical, others, offsets, z.header.dt, settings)

    apply_to_gathers(run, z, writers, trained_model(run, z.header, loaded, train))


program = Program(
    name="sfhpas",
    summary="Remove slow shear leakage with a network trained on the horizontals (HPAS).",
    usage="< z.rsf sfhpas x=x.rsf y=y.rsf noise=shear.rsf > clean.rsf",
    notes="""
        One model is trained for the whole file, on up to ntrain gathers spread over it, and needs only Z to apply.
        To split a survey, train once with save= and give each job load=. verb=y reports the paper's checks of its
        assumptions.

        recipe=published is Cong et al. (2026): a DnCNN learns z - s from z + s, where s is shear taken from the
        horizontals by Radon. That memorises a single gather, so recipe=improved trains a small U-Net to find such shear
        in its own estimate of the signal.
    """,
    groups=(Files, ModelFiles, HpasSettings, Survey),
    work=_work,
)
