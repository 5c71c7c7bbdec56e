"""The measures of a record that the report shows, and what good and bad look like in each."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Measure:
    key: str
    title: str
    digits: int
    least_span: float
    """Of its colour scale, so that a measure that hardly varies looks even. If `digits` < 0, relative."""
    reading: str


MEASURES = (
    Measure(
        "tilt",
        "Tilt (°)",
        1,
        15.0,
        "Between the Z sensor and the vertical, from the direct wave. A few degrees are usual, and more are turned "
        "back. Past 20 the node may lie badly, or its geophones work badly.",
    ),
    Measure(
        "shift",
        "Shift (m)",
        1,
        20.0,
        "From the headers' position to where the direct wave puts the node. It is allowed for here, but later "
        "processing needs the headers mended.",
    ),
    Measure(
        "clock",
        "Time zero (ms)",
        1,
        10.0,
        "When the shot's pulse peaks on the node's clock. The source sets the usual value, and a node unlike the "
        "rest has a clock error.",
    ),
    Measure(
        "leakage",
        "Leakage (°)",
        1,
        30.0,
        "The tilt that would leak as much of the horizontals into Z. Scattered shear alone can give 15 degrees. A node "
        "far above the rest rocks, or is badly coupled.",
    ),
    Measure(
        "removed",
        "Energy removed (%)",
        1,
        30.0,
        "It should change smoothly with the seabed. A lone high node may have lost signal, and a lone zero was not "
        "cleaned.",
    ),
    Measure(
        "signal_kept",
        "Signal kept (%)",
        0,
        30.0,
        "The amplitude of the reflections after cleaning, going by their correlation with the hydrophone. It errs "
        "low by about 5, and should be 85 to 100.",
    ),
    Measure(
        "noise_removed",
        "Noise removed (%)",
        0,
        30.0,
        "The share of Z's energy that was noise and is gone, after a t-gain and without the direct wave. It should "
        "change smoothly with the seabed.",
    ),
    Measure(
        "surface_input",
        "Residual before (dB)",
        1,
        10.0,
        "The cross-ghosting residual, in which signal cancels. Low is clean; high is noise, dips or a bad sensor.",
    ),
    Measure(
        "surface",
        "Residual after (dB)",
        1,
        10.0,
        "The same after cleaning. Over a flat earth it should be lower than before.",
    ),
    Measure(
        "water_depth",
        "Water depth (m)",
        1,
        10.0,
        "It should be the bathymetry. A node unlike its neighbours has a wrong position or clock.",
    ),
    Measure(
        "calibration",
        "P over Z",
        -3,
        0.5,
        "Nodes of one kind should agree within about a fifth. Another sign means a node upside down or wired in "
        "reverse.",
    ),
    Measure(
        "flawed",
        "Edited traces",
        0,
        100.0,
        "Traces of any component with spikes, noise or clipping. A few near the source are usual; many mean a "
        "failing sensor.",
    ),
    Measure("seconds", "Seconds", 1, 30.0, "Time for the node. A slow one needed the mask, or ran on a busy machine."),
)
