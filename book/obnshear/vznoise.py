"""What the chapters on Vz noise share: a model's files by key, the methods that they compare, and their scores."""

from collections.abc import Mapping

from chapter import QUICK, Cell, PythonFlow, Score, Table, options
from oracle import true_mask

from obnshear.proj import Flow

Files = dict[str, str]
MEASURES = {
    "snr": "SNR (dB)",
    "signal_kept_true": "Signal kept (%)",
    "signal_kept": "Estimated",
    "noise_removed_true": "Noise removed (%)",
    "noise_removed": "Estimated",
}
_STRENGTHS = (1, 4) if QUICK else (0.5, 1, 2, 4, 8)


def model(name: str, words: str, positions: bool = True) -> Files:
    """With Z under "z"."""
    keys = ["p", "x", "y", *(["sx", "sy"] if positions else []), "truth"]
    files = {key: f"{name}-{key}" for key in ("z", *keys)}
    Flow(list(files.values()), None, f"obnmodel {words} {options(*keys, files='TARGETS')}")
    return files


def cleaned(name: str, files: Files, program: str, *keys: str, z: str = "z", positions: bool = True) -> str:
    """The `program` gets the files of these `keys`, and any `positions`."""
    keys += tuple(key for key in ("sx", "sy") if positions and key in files)
    Flow(name, [files[key] for key in (z, *keys)], f"{program} {options(*keys)}")
    return name


def scored(result: str, files: Files) -> str:
    """Returns the JSON file."""
    guides = {key: files[key] for key in ("p", "sx", "sy") if key in files}
    return Score(result, tpow=1, truth=files["truth"], input=files["z"], **guides)


def scores(result: str, files: Files) -> list[Cell]:
    score = scored(result, files)
    return [(score, key) for key in MEASURES]


def guided_by_p(name: str, files: Files) -> dict[str, str]:
    """Each method's result by its title."""
    PythonFlow(f"{name}-oracle", [files[key] for key in ("z", "truth", "p", "sx", "sy") if key in files], true_mask)
    return {
        "None": files["z"],
        "Ratio": cleaned(f"{name}-ratio", files, "obnsub method=ratio", "p"),
        "Joint sparsity, `lambda=1.3`": cleaned(f"{name}-joint", files, "jsr lambda=1.3", "p"),
        "A mask that knows the truth": f"{name}-oracle",
        "Default, P alone": cleaned(f"{name}-alone", files, "obnsub", "p"),
        "Default": cleaned(f"{name}-default", files, "obnsub verb=y", "p", "x", "y"),
    }


def MethodTable(name: str, files: Files, results: Mapping[str, str]) -> None:
    Table(name, ["Method", *MEASURES.values()], [[title, *scores(each, files)] for title, each in results.items()])


def StrengthTable(models: Mapping[str, Files]) -> None:
    """The signal kept at each strength=, and its estimate."""
    rows: list[list[Cell]] = []
    for title, files in models.items():
        runs = {f"{files['z']}{round(10 * each)}": f"obnsub strength={each}" for each in _STRENGTHS}
        found = [scored(cleaned(name, files, program, "p", "x", "y"), files) for name, program in runs.items()]
        keys = {"signal_kept_true": f"{title}: true", "signal_kept": "Estimated", "signal_kept_error": "Its error"}
        rows += [[label, *((each, key) for each in found)] for key, label in keys.items()]
    Table("strengths", ["`strength=`", *map(str, _STRENGTHS)], rows)
