"""The measures of a record that the report shows, and what good and bad look like in each."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Measure:
    key: str
    title: str
    digits: int
    reading: str


MEASURES = (
    Measure(
        "tilt",
        "Apparent tilt (°)",
        1,
        "The leak's size against the horizontals. Scattered shear alone can give 15 degrees. A node far above the "
        "rest lies badly, or rocks.",
    ),
    Measure(
        "removed",
        "Energy removed (%)",
        1,
        "It should change smoothly with the seabed. A lone high node may have lost signal, and a lone zero was not "
        "cleaned.",
    ),
    Measure(
        "surface_input",
        "Residual before (dB)",
        1,
        "What Z leaves of the sea-surface relation, in which signal cancels. Low is clean; high is noise or a bad "
        "sensor.",
    ),
    Measure(
        "surface",
        "Residual after (dB)",
        1,
        "The same after cleaning. Lower than before is good. Higher means that signal was taken.",
    ),
    Measure(
        "water_depth",
        "Water depth (m)",
        1,
        "It should be the bathymetry. A node unlike its neighbours has a wrong position or clock.",
    ),
    Measure(
        "calibration",
        "P over Z",
        -3,
        "Nodes of one kind should agree within about a fifth. Another sign means a node upside down or wired in "
        "reverse.",
    ),
    Measure(
        "flawed",
        "Flawed traces",
        0,
        "Traces of any component with spikes, noise or clipping. A few near the source are usual; many mean a "
        "failing sensor.",
    ),
    Measure("seconds", "Seconds", 1, "Time for the node. A slow one needed the mask, or ran on a busy machine."),
)
