"""Parameters of modelling and mixing."""

from dataclasses import dataclass

from obnshear.params import FARTHEST, HIGHEST, Compute, Settings, param


@dataclass(frozen=True, kw_only=True)
class ModelSettings(Compute):
    physics: str = param(
        "elastic",
        "The wave equation in 2-D; for a 3-D carpet of shots, born over dipping beds or planewave over flat ones; or "
        "convolution for a faulted stack.",
        choices=("elastic", "acoustic", "born", "planewave", "convolution"),
    )
    earth: str = param(
        "layered",
        "The built-in earth, drawn from seed. dipping has thin beds, folds and a fault.",
        choices=("layered", "salt", "dipping"),
    )
    depth: float = param(120.0, "Water depth. With vp=, the depth of the nodes.", unit="m", above=0, most=12_000)
    bottom: float = param(800.0, "Thickness of the built-in earth below the seabed.", unit="m", above=0, most=1e5)
    surface: bool = param(True, "A free sea surface, with its ghosts and multiples.")
    vs: float = param(400.0, "Shear velocity at the seabed.", unit="m/s", above=0, most=1000)
    q: float | None = param(
        None, "elastic: shear Q at the seabed, at freq. It grows with vs. Default: no loss.", least=2, most=1e6
    )
    scatter: float = param(
        0.15, "Strength of the scatterers. elastic: each is slower by up to this share of vs.", least=0, most=0.9
    )
    grain: float = param(6.0, "elastic: the scatterers' width and depth.", unit="m", least=0.1, most=1000)
    reach: float = param(
        120.0, "Scatterers lie within this distance of the nodes, but for born.", unit="m", least=0, most=1e5
    )
    azimuth: float = param(40.0, "Angle from the X axis to the shot line.", unit="degrees", least=-3600, most=3600)
    nt: int = param(750, "Time samples.", least=1, most=10**6)
    dt: float = param(0.004, "Sample interval.", unit="s", above=0, most=10)
    freq: float = param(
        15.0, "Peak frequency of the Ricker wavelet, which is centred on time zero.", unit="Hz", above=0, most=HIGHEST
    )
    tpow: float = param(0.0, "Gain the outputs by time to this power.", least=0, most=10)
    ns: int = param(160, "Shots in a line.", least=1, most=10**6)
    ds: float = param(12.0, "Shot interval.", unit="m", above=0, most=1e5)
    s0: float | None = param(
        None, "Offset of the first shot. Default: a split spread.", unit="m", least=-FARTHEST, most=FARTHEST
    )
    zs: float = param(6.0, "Shot depth.", unit="m", above=0, most=12_000)
    nr: int = param(1, "Nodes, on axis 3, or in 3-D on axis 4.", least=1, most=10**6)
    dr: float = param(24.0, "Node interval.", unit="m", above=0, most=1e5)
    zr: float | None = param(
        None,
        "Node depth, if not on the seabed. At a few metres it gives streamer shots.",
        unit="m",
        above=0,
        most=12_000,
    )
    roll: bool = param(True, "y: the shots move with the node. n: all nodes share the shots of the first.")
    dx: float | None = param(
        None, "Grid interval, which must divide ds. Default: the coarsest that is safe.", unit="m", above=0, most=1e5
    )
    step: float | None = param(
        None, "Time step, which must divide dt. Default: the longest that is stable.", unit="s", above=0, most=10
    )
    nl: int = param(21, "3-D: shot lines, on axis 3.", least=1, most=10**4)
    dl: float = param(50.0, "3-D: line interval.", unit="m", above=0, most=1e5)
    l0: float | None = param(
        None, "3-D: crossline offset of the first line. Default: centred.", unit="m", least=-FARTHEST, most=FARTHEST
    )
    fmax: float = param(60.0, "3-D: upper corner of the broadband source.", unit="Hz", least=5, most=HIGHEST)
    wander: float = param(3.0, "3-D: how far shots stray from their grid.", unit="m", least=0, most=1000)
    vary: float = param(0.03, "3-D: relative scatter of the shots' strength.", least=0, most=0.3)
    slope: float = param(0.0, "3-D: dip of the seabed along the lines.", unit="degrees", least=-10, most=10)
    dip: float = param(10.0, "born and earth=dipping: typical dip of the deep beds.", unit="degrees", least=0, most=30)
    tide: float = param(
        0.0, "3-D: amplitude of the tide, which changes from line to line.", unit="m", least=0, most=100
    )
    rough: float = param(0.0, "3-D: RMS height of the sea at each shot and each bounce.", unit="m", least=0, most=100)
    tilt: float = param(0.0, "3-D: tip the node by this much, as a rigid body.", unit="degrees", least=0, most=180)
    tilt_azimuth: float = param(
        0.0,
        "3-D: where the Z sensor's lower end then leans, from sx towards sy.",
        unit="degrees",
        least=-3600,
        most=3600,
    )
    shift_x: float = param(
        0.0, "3-D: the node's true position less that which sx= implies.", unit="m", least=-FARTHEST, most=FARTHEST
    )
    shift_y: float = param(0.0, "3-D: the same for sy=.", unit="m", least=-FARTHEST, most=FARTHEST)
    delay: float = param(0.0, "3-D: when the shots fire, on the record's clock.", unit="s", least=0, most=10)
    derivative: int = param(0, "3-D: 1 gives accelerometers, and -1 a differentiated hydrophone.", least=-1, most=1)
    geophone: float = param(0.0, "3-D: the geophones' natural frequency; 0 is flat.", unit="Hz", least=0, most=100)
    damping: float = param(0.7, "3-D: their damping, as a share of critical.", above=0, most=10)
    lowcut: float = param(0.0, "3-D: corner of the hydrophone's first-order low cut.", unit="Hz", least=0, most=100)

    @property
    def first_shot(self) -> float:
        return -self.ds * (self.ns // 2) if self.s0 is None else self.s0

    @property
    def first_line(self) -> float:
        return -self.dl * (self.nl // 2) if self.l0 is None else self.l0


@dataclass(frozen=True, kw_only=True)
class MixSettings(Settings):
    alpha: float = param(0.0, "Add this much of X.", least=-1e12, most=1e12)
    beta: float = param(0.0, "Add this much of Y.", least=-1e12, most=1e12)
    tilt: float = param(
        0.0, "Project onto an axis tilted this far from the vertical.", unit="degrees", least=-90, most=90
    )
    azimuth: float = param(
        30.0, "Direction of the tilt and of the rocking, from X towards Y.", unit="degrees", least=-3600, most=3600
    )
    coupling: float = param(
        0.0, "Add horizontal motion through a rocking resonance with this peak gain.", least=-1e12, most=1e12
    )
    fres: float = param(18.0, "Frequency of the resonance.", unit="Hz", above=0, most=HIGHEST)
    damping: float = param(0.15, "Damping ratio of the resonance.", above=0, most=1)
    drift: float = param(
        0.0, "Let each horizontal's leak vary smoothly over the gather by up to this share.", least=0, most=100
    )
    shear: float = param(
        0.0, "Add hyperbolic events of 550 to 950 m/s with this RMS, relative to the input's.", least=0, most=1e6
    )
    mode: int = param(
        0, "shear: runs that differ only in mode share the events, with other amplitudes.", least=0, most=2**32
    )
    swell: float = param(
        0.0, "Add swell with this relative RMS: bursts below 6 Hz, independent between traces.", least=0, most=1e6
    )
    tug: float = param(
        0.0, "Add tug noise with this relative RMS: 3 to 10 Hz, at 1700 m/s from the first trace.", least=0, most=1e6
    )
    cable: float = param(
        0.0, "Add cable noise with this relative RMS: 2 to 6 Hz, at 60 m/s in both directions.", least=0, most=1e6
    )
    gauss: float = param(0.0, "Add white Gaussian noise with this RMS, relative to the input's.", least=0, most=1e6)
    snr: float | None = param(
        None, "Scale all that is added so that each gather has this SNR.", unit="dB", least=-200, most=200
    )
    tpow: float = param(0.0, "Measure that SNR after a t-gain to this power.", least=0, most=10)
    seed: int = param(
        0, "Seed. It is combined with each gather's samples, so every gather gets its own noise.", least=0, most=2**64
    )
