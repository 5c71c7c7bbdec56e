"""Every method on modelled data, on a device and on the CPU."""

import functools
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from obnshear import api
from obnshear.account import Account
from obnshear.cube.settings import MrnSettings, MssaSettings
from obnshear.device import computing
from obnshear.errors import ObnshearError, ObnshearWarning
from obnshear.io.modelfile import Model
from obnshear.obn import pipeline
from obnshear.obn.gather import ReceiverGather
from obnshear.obn.geometry import Geometry
from obnshear.obn.model import NodeModel
from obnshear.obn.settings import CalibrateSettings, RotateSettings, SubtractSettings, UpDownSettings
from obnshear.params import Compute
from obnshear.qc.guided import by_hydrophone
from obnshear.slow.settings import HpasSettings, RadonSettings
from obnshear.streamer.settings import BlindTraceSettings, SwellSettings
from obnshear.synth.born import BornCarpet
from obnshear.synth.carpet import Carpet
from obnshear.synth.cube import faulted_lines
from obnshear.synth.mixing import added_noise
from obnshear.synth.settings import MixSettings, ModelSettings
from obnshear.traces import Array, rms

HEADING = f"{'Method':14}{'CPU (s)':>9}{'GPU (s)':>9}{'Speed-up':>10}{'CPU (dB)':>10}{'GPU (dB)':>10}"
_DT, _DX = 0.004, 12.5
_SLACK_DB, _TRAINED_SLACK_DB, _EXACT_DB = 1.0, 2.0, 40.0
_NODE: dict[str, Any] = {"nt": 750, "ns": 96, "nl": 41, "ds": 25}
_SMALL_NODE: dict[str, Any] = {"nt": 400, "ns": 32, "nl": 13, "ds": 37.5}
_TRAINED = "unet", "hpas", "converted", "swellnet", "btn", "mrn"


@dataclass(frozen=True)
class Row:
    """Each pair is the CPU's and then the device's."""

    name: str
    seconds: tuple[float, float]
    snr: tuple[float, float]

    @property
    def agrees(self) -> bool:
        return self.snr[1] >= min(self.snr[0] - (_TRAINED_SLACK_DB if self.name in _TRAINED else _SLACK_DB), _EXACT_DB)

    def __str__(self) -> str:
        times = f"{self.seconds[0]:9.1f}{self.seconds[1]:9.1f}{self.seconds[0] / self.seconds[1]:10.1f}"
        return (
            f"{self.name:14}{times}{self.snr[0]:10.1f}{self.snr[1]:10.1f}  {'agrees' if self.agrees else 'DISAGREES'}"
        )


class _Trials:
    """Each public method takes `device` and `seed`, and returns a truth and its estimate."""

    def __init__(self, quick: bool) -> None:
        self._quick = quick
        self._steps: dict[str, Any] = {"niter": 40} if quick else {}

    def _modelled(self, **sizes: Any) -> dict[str, Any]:
        sizes = {"physics": "planewave", **sizes}
        settings = ModelSettings(device="cpu", depth=150, vs=250, fmax=45, tpow=0, **sizes)
        blocks = list((BornCarpet if settings.physics == "born" else Carpet)(settings).lines(0))
        joined = {name: np.concatenate([each[name] for each in blocks]) for name in blocks[0]}
        return {name: each.reshape(settings.nl, settings.ns, *each.shape[1:]) for name, each in joined.items()}

    @functools.cached_property
    def _node(self) -> dict[str, Any]:
        return self._modelled(**_SMALL_NODE if self._quick else _NODE)

    @functools.cached_property
    def _tipped(self) -> dict[str, Any]:
        """Over a 3-D earth."""
        return self._modelled(physics="born", tilt=15.0, **_SMALL_NODE if self._quick else _NODE)

    @functools.cached_property
    def _line(self) -> dict[str, Array]:
        sizes = {"nt": 300, "ns": 48} if self._quick else {"nt": 750, "ns": 160}
        return {name: each[0] for name, each in self._modelled(nl=1, ds=_DX, wander=0, **sizes).items()}

    def _noisy(self, **kinds: Any) -> tuple[Array, Array]:
        """The line after a t-gain, and noise for it."""
        signal = self._line["truth"] * np.arange(self._line["truth"].shape[1], dtype=np.float32)
        return signal, added_noise(
            signal, {}, _DT * np.arange(signal.shape[1]), self._line["sx"], _DT, MixSettings(**kinds)
        )

    def _prepare(self, name: str) -> object:
        """Model a trial's data, so that its time is the method's alone."""
        needs = {"decon": "_reflectivity", "mrn": "_cube", "mssa": "_cube"}
        needs |= dict.fromkeys(("node", "calibrate", "updown", "screening", "qc", "converted"), "_node")
        needs |= dict.fromkeys(("mask", "rotate"), "_tipped")
        return getattr(self, needs.get(name, "_line"))

    def node(self, **where: Any) -> tuple[Array, Array]:
        node = self._node
        given = {name: node[name] for name in ("x", "y", "p", "sx", "sy")}
        return node["truth"], api.subtract(
            node["z"] + node["x"] / 2, dt=_DT, settings=SubtractSettings(**where), **given
        ).signal

    def mask(self, **where: Any) -> tuple[Array, Array]:
        given, settings = {name: self._tipped[name] for name in ("x", "y", "p", "sx", "sy")}, SubtractSettings(**where)
        return self._tipped["truth"], api.subtract(self._tipped["z"], dt=_DT, settings=settings, **given).signal

    def screening(self, **where: Any) -> tuple[Array, Array]:
        """X has swell, a spike, a noisy trace and clipping, none of which may reach Z."""
        node = self._node
        x, size = node["x"].copy(), np.abs(node["x"]).max()
        x[0] = x[0].clip(-size / 99, size / 99)
        x += size / 9 * np.sin(2 * _DT * np.arange(x.shape[2]), dtype=np.float32)
        x[3, 4, 300], x[5, 6] = 9 * size, size * np.random.default_rng(0).normal(size=x.shape[2])
        given = {"x": x, "sx": node["sx"], "sy": node["sy"], "settings": SubtractSettings(**where)}
        return node["truth"], api.subtract(node["truth"] + node["x"] / 2, dt=_DT, **given).signal

    def rotate(self, **where: Any) -> tuple[Array, Array]:
        node, vertical = self._tipped, np.zeros_like(self._tipped["z"])
        gather = ReceiverGather({name: node[name] for name in "zxyp"}, _DT, Geometry(node["sx"], node["sy"]))
        pipeline.rotate(gather, NodeModel(), RotateSettings(**where), [None, None, vertical], Account())
        return node["truth"], vertical

    def qc(self, **where: Any) -> tuple[Array, Array]:
        """Its estimate of the signal that is kept, where all is."""
        node = self._node
        versions = {"z": node["truth"], "input": node["z"], "p": node["p"]}
        with computing(Compute(**where)) as device:
            found = by_hydrophone(ReceiverGather(versions, _DT, Geometry(node["sx"], node["sy"])), NodeModel(), device)
        return np.array([100.0]), np.array([found["signal_kept"]])

    def calibrate(self, **where: Any) -> tuple[Array, Array]:
        given = {name: self._node[name] for name in ("x", "y", "p", "sx", "sy")}
        (found,) = api.calibrate(self._node["truth"], dt=_DT, settings=CalibrateSettings(**where), **given)
        return np.ones(2), np.array([found["water_depth"] / 150, found["calibration"] / 1.5e6])

    def updown(self, **where: Any) -> tuple[Array, Array]:
        given = {name: self._node[name] for name in ("p", "sx", "sy")}
        return self._node["up"], api.updown(self._node["z"], dt=_DT, settings=UpDownSettings(**where), **given).up

    @functools.cached_property
    def _reflectivity(self) -> Array:
        given = {name: self._node[name] for name in ("p", "sx", "sy")}
        return api.updown(
            self._node["truth"], dt=_DT, decon=True, settings=UpDownSettings(device="cpu", lam=0), **given
        ).decon

    def decon(self, **where: Any) -> tuple[Array, Array]:
        given, settings = {name: self._node[name] for name in ("p", "sx", "sy")}, UpDownSettings(lam=1.3, **where)
        return self._reflectivity, api.updown(self._node["z"], dt=_DT, decon=True, settings=settings, **given).decon

    def sparsity(self, **where: Any) -> tuple[Array, Array]:
        line, settings = self._line, UpDownSettings(lam=1.3, **where)
        return line["up"], api.updown(line["z"], p=line["p"], dt=_DT, dx=_DX, decon=True, settings=settings).up

    def _subtracted(self, with_p: bool, **settings: Any) -> tuple[Array, Array]:
        line, other = self._line, self._noisy(shear=1.0)[1] / np.arange(1, self._line["z"].shape[1] + 1)
        z, p = line["z" if with_p else "truth"] + other, line["p"] if with_p else None
        return line["truth"], api.subtract(
            z, dt=_DT, dx=_DX, x=other, p=p, settings=SubtractSettings(**settings)
        ).signal

    def line(self, **where: Any) -> tuple[Array, Array]:
        return self._subtracted(True, **where)

    def ratio(self, **where: Any) -> tuple[Array, Array]:
        return self._subtracted(True, method="ratio", **where)

    def irls(self, **where: Any) -> tuple[Array, Array]:
        return self._subtracted(False, method="irls", **where)

    def unet(self, **where: Any) -> tuple[Array, Array]:
        return self._subtracted(False, method="unet", **self._steps, **where)

    def radon(self, **where: Any) -> tuple[Array, Array]:
        signal, shear = self._noisy(shear=1.0)
        return signal, api.radon_shear(
            signal + shear, dt=_DT, offsets=self._line["sx"], settings=RadonSettings(**where)
        ).signal

    @staticmethod
    def _applied(model: Model, data: Array, where: dict[str, Any]) -> Array:
        return api.apply_model(model, data, dt=_DT, settings=Compute(**where)).signal

    def hpas(self, **where: Any) -> tuple[Array, Array]:
        (signal, shear), x = self._noisy(shear=1.0), self._noisy(shear=2.0, mode=1)[1]
        model = api.train_hpas(
            signal + shear, dt=_DT, offsets=self._line["sx"], x=x, settings=HpasSettings(**self._steps, **where)
        )
        return signal, self._applied(model, signal + shear, where)

    def converted(self, **where: Any) -> tuple[Array, Array]:
        line = {name: each[len(each) // 2] for name, each in self._node.items()}
        given: dict[str, Any] = {"dt": _DT} | {name: line[name] for name in ("x", "y", "sx", "sy")}
        model = api.train_hpas(line["z"], **given, settings=HpasSettings(**self._steps, **where))
        return line["truth"], api.apply_model(model, line["z"], **given, settings=Compute(**where)).signal

    def swellnet(self, **where: Any) -> tuple[Array, Array]:
        (signal, swell), records = self._noisy(swell=2.0), self._noisy(swell=1.0, seed=1)[1]
        model = api.train_swellnet(signal, records, dt=_DT, settings=SwellSettings(**self._steps, **where))
        return signal, self._applied(model, signal + swell, where)

    def btn(self, **where: Any) -> tuple[Array, Array]:
        signal, swell = self._noisy(swell=2.0)
        model = api.train_btn(signal + swell, dt=_DT, settings=BlindTraceSettings(**self._steps, **where))
        return signal, self._applied(model, signal + swell, where)

    @functools.cached_property
    def _cube(self) -> tuple[Array, Array]:
        side = 32 if self._quick else 96
        clean = np.stack(list(faulted_lines(ModelSettings(physics="convolution", freq=30, nt=side, ns=side, nr=side))))
        return clean, clean + rms(clean) * np.random.default_rng(0).normal(size=clean.shape)

    def mrn(self, **where: Any) -> tuple[Array, Array]:
        clean, noisy = self._cube
        return clean, self._applied(
            api.train_mrn(noisy, dt=_DT, settings=MrnSettings(**self._steps, **where)), noisy, where
        )

    def mssa(self, **where: Any) -> tuple[Array, Array]:
        return self._cube[0], api.mssa(self._cube[1], dt=_DT, settings=MssaSettings(**where)).signal


def _timed(trial: Callable[..., tuple[Array, Array]], device: str, seed: int) -> tuple[float, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ObnshearWarning)
        started, (truth, estimate) = time.perf_counter(), trial(device=device, seed=seed)
    return time.perf_counter() - started, float(
        20 * np.log10(rms(truth) / (rms(truth - estimate) + 1e-30 * rms(truth)))
    )


def compare(settings: Compute, only: Sequence[str], quick: bool) -> Iterator[Row]:
    names = [name for name in vars(_Trials) if not name.startswith("_")]
    if unknown := set(only) - set(names):
        raise ObnshearError(f"only={min(unknown)}: expected some of {', '.join(names)}")
    trials, small = _Trials(quick), _Trials(True)

    def row(name: str) -> Row:
        if not quick:  # a GPU loads and tunes its kernels on their first use
            _timed(getattr(small, name), settings.device, settings.seed)
        trials._prepare(name)
        seconds, snr = zip(
            *(_timed(getattr(trials, name), each, settings.seed) for each in ("cpu", settings.device)), strict=True
        )
        return Row(name, (seconds[0], seconds[1]), (snr[0], snr[1]))

    return map(row, only or names)
