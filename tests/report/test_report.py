import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from in_process import called, run
from matplotlib.image import imread
from support import DT, carpet, node, refused, rocked, write

from obnshear import ObnshearError
from obnshear.report.packing import pack, unpack

HOSTILE = '</script><img src=x onerror="document.title=1">{{ 7 * 7 }}'


def records(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def rows_of(path="report.html"):
    return json.loads(re.search(r'application/json">(.*?)</script>', Path(path).read_text())[1])["rows"]


@pytest.mark.slow
def test_the_record_of_a_node_holds_what_is_known_of_it():
    one = carpet(scatter=0.0)
    tilted = one["truth"] + np.tan(np.radians(12)) * (one["x"] + one["y"]) / np.sqrt(2)
    spiky = one["y"].copy()
    spiky[3, 4, 300] = 50 * abs(spiky).max()
    for name, data in (one | {"z": tilted, "y": spiky, "p": -one["p"]}).items():
        write(f"{name}.rsf", data.reshape(13, 32, -1), o4=7, d4=1)
    run("sfobnsub x=x.rsf y=y.rsf p=p.rsf sx=sx.rsf sy=sy.rsf stats=a.jsonl", "z.rsf", "clean.rsf")
    run("sfjsr p=p.rsf sx=sx.rsf sy=sy.rsf lambda=0 stats=b.jsonl", "clean.rsf", "same.rsf")
    (first,), (second,) = records("a.jsonl"), records("b.jsonl")
    removed = 100 * np.square(tilted - one["truth"]).sum() / np.square(tilted).sum()
    assert (first["node"], first["flawed"], first["traces"], first["warnings"]) == (7, 1, 13 * 32, [])
    assert (
        first["tilt"] < 1
        and first["leakage"] == pytest.approx(12, rel=0.25)
        and first["removed"] == pytest.approx(removed, rel=0.15)
    )
    assert first["surface"] < first["surface_input"] and "CPU" in first["device"] and "steady" in first["chosen"]
    for each in (first, second):
        assert (each["water_depth"], each["calibration"]) == pytest.approx((150, -1.5e6), rel=0.05)
    before, after, difference = unpack(first["pictures"]["line"])
    unclipped = abs(np.stack([before, after, difference])).max(0) < 0.99 * before.max()
    assert np.corrcoef((before - after)[unclipped], difference[unclipped])[0, 1] > 0.9

    run("sfobnreport b.jsonl a.jsonl", stdout="report.html")
    (row,) = rows_of()
    assert row["name"] == "node 7" and row["values"][-1] == pytest.approx(first["seconds"] + second["seconds"])


@pytest.mark.slow
def test_records_of_split_jobs_join_by_concatenation_or_in_a_folder():
    signal, x, _ = (np.stack(each) for each in zip(*(node(seed, (24, 200)) for seed in range(4)), strict=True))
    for name, part in (("all", slice(4)), ("one", slice(2)), ("two", slice(2, 4))):
        write("z.rsf", (signal + x * np.arange(4)[:, None, None] / 4)[part], o3=1 + (part.start or 0), d3=1)
        write("x.rsf", x[part])
        for stats in (f"{name}.jsonl", "folder/")[: 1 + (name != "all")]:
            run(f"sfobnsub x=x.rsf stats={stats}", "z.rsf", "clean.rsf")
    tables = []
    for line in ("sfobnreport all.jsonl", "cat one.jsonl two.jsonl | sfobnreport", "sfobnreport folder"):
        called(f"{line} worst=0 > report.html")
        tables.append([(row["name"], row["values"][:-1]) for row in rows_of()])
        assert 'class="shot_noise"' in Path("report.html").read_text()
    assert tables[0] == tables[1] == tables[2]
    assert [values[3] for _, values in tables[0]] == pytest.approx(np.degrees(np.arctan(np.arange(4) / 4)), abs=1)


@pytest.mark.slow
def test_stats_of_uneven_lines():
    line = {name: each[6] for name, each in carpet().items()}
    for name, data in {"z": line["truth"] + rocked(line, 0.1), "p": line["p"], "h": line["sx"]}.items():
        write(f"{name}.rsf", data)
    run("sfjsr p=p.rsf offset=h.rsf stats=s.jsonl", "z.rsf", "clean.rsf")
    assert records("s.jsonl")[0]["water_depth"] == pytest.approx(150, rel=0.1)


def survey(count, changes):
    """Writes s.jsonl. The seabed deepens to the east, and `changes` are by the node's number from 0."""
    rng, side = np.random.default_rng(0), int(np.sqrt(count))
    line = pack(rng.normal(size=(3, 8, 20)), 2.0)
    pictures = {"dt": DT, "line": line, "nyquist": 125, "spectra": [[0, -9]] * 3}
    with open("s.jsonl", "w") as file:
        for number in range(count):
            x, y = 452_000 + 400 * (number % side), 6_781_000 + 300 * (number // side)
            usual = {
                "tilt": 3,
                "tilt_error": 1,
                "shift_x": 2,
                "time_zero": 0.008,
                "removed": 20,
                "surface": -12,
                "surface_input": -2,
                "calibration": 1.5e6,
                "seconds": 40,
            }
            record = {key: value * rng.uniform(0.9, 1.1) for key, value in usual.items()} | {
                "format": 1,
                "program": "sfobnsub",
                "node": number + 1,
                "name": f"gx={x} gy={y}",
                "x": x,
                "y": y,
                "water_depth": 100 * 1.03 ** (number % side),
                "chosen": "one filter from -8 to 212 ms, held-out improvement 2.79 dB; " * 9,
                "warnings": [f"the sea is {number} m high"],
                "pictures": pictures,
            }
            print(json.dumps(record | changes.get(number, {})), file=file)


@pytest.mark.slow
def test_each_kind_of_doubt_is_found_and_no_other():
    sick = {
        "failed": {"error": "NaN"},
        "dead X": {"dead": "X"},
        "only about 60%": {"signal_kept": 60},
        "tilt of 16": {"tilt": 16},
        "leakage, like a tilt of 25": {"leakage": 25},
        "30 m from": {"shift_y": -30},
        "clock is +12": {"time_zero": 0.02},
        "70% of the energy": {"removed": 70},
        "residual of -3": {"surface": -3},
        "water 200 m deep": {"water_depth": 200},
        "2 times": {"calibration": 3e6},
        "polarity": {"calibration": -1.5e6},
        "900 edited": {"flawed": 900, "traces": 4000},
        "only here": {"warnings": ["only here"]},
    }
    unsure = {5: {"signal_kept": 70, "signal_kept_error": 7}}
    survey(900, {31 * number: change for number, change in enumerate(sick.values())} | unsure)
    run("sfobnreport s.jsonl worst=1", stdout="report.html")
    reasons = [row["reasons"] for row in rows_of() if row["doubt"]]
    assert len(reasons) == len(sick) and all(words in reason for words, reason in zip(sick, reasons, strict=True))
    assert "899 nodes warn" in Path("report.html").read_text()


@pytest.mark.parametrize(
    "text", ["", "[1]", '{"format": 1, "program": "a", "node": 1, "tilt": "x"}', '{"format": 1, "pro']
)
def test_what_is_no_record_is_refused(text):
    Path("s.jsonl").write_text(text)
    with pytest.raises(ObnshearError, match="line 1: .*expected a (whole )?record|no records"):
        run("sfobnreport s.jsonl", stdout="report.html")


def test_a_later_format_is_refused_and_a_damaged_picture_is_left_out():
    survey(4, {2: {"format": 2}})
    refused("sfobnreport s.jsonl > report.html", "line 3", "later obnshear")
    survey(4, {2: {"dead": "P", "pictures": {"line": {"levels": "?"}}}})
    assert "is not drawn" in run("sfobnreport s.jsonl", stdout="report.html") and len(rows_of()) == 4


USER = """<script>
const seen = {};
const names = () => [...document.querySelectorAll("tbody tr:not(.notes) td:first-child")].map((e) => e.textContent);
seen.first = names()[0];
seen.rows = names().length;
seen.brightest = share(3.3, 0);
document.querySelectorAll("th button")[2].click();
seen.steepest = names()[0];
const canvas = document.querySelector("canvas"), box = canvas.getBoundingClientRect(), [x, y] = pixel(rows[7777]);
const where = { clientX: box.left + (x * box.width) / WIDTH, clientY: box.top + (y * box.height) / HEIGHT };
canvas.dispatchEvent(new PointerEvent("click", where));
seen.clicked = document.querySelector("tr.chosen td").textContent;
document.querySelector("button.flicker").click();
const shown = () => ["before", "after"].filter((name) => document.querySelector(`article .${name}`).offsetWidth);
const states = new Set();
setInterval(() => states.add(shown().join()), 100);
setTimeout(() => {
  seen.flicker = [...states];
  seen.foreign = document.querySelectorAll("img[src=x]").length;
  document.body.textContent = JSON.stringify({ ...seen, title: document.title });
}, 2000);
</script>"""


def chromium(page, *words):
    offline = ["--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = [
        "chromium",
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--user-data-dir=profile",
        "--window-size=1400,1600",
    ]
    return subprocess.run(
        [*command, *offline, *words, Path(page).absolute().as_uri()], capture_output=True, text=True, timeout=120
    ).stdout


@pytest.mark.skipif(not shutil.which("chromium"), reason="no chromium")
@pytest.mark.slow
def test_ten_thousand_nodes_in_a_browser():
    survey(10_000, {4321: {"dead": "P", "name": HOSTILE, "command": HOSTILE}, 99: {"tilt": 9}})
    Path("t.par").write_text(f'title="{HOSTILE.replace(chr(34), "")}"')
    run("sfobnreport s.jsonl worst=2 par=t.par", stdout="report.html")
    page = Path("report.html").read_text()
    assert len(page.encode()) < 20e6 and not re.search(r'(src|href)="(?!data:|#)', page)
    Path("used.html").write_text(page.replace("</body>", USER + "</body>"))
    seen = json.loads(
        html.unescape(
            re.search("<body>(.*)</body>", chromium("used.html", "--virtual-time-budget=5000", "--dump-dom"))[1]
        )
    )
    assert (seen["first"], seen["rows"], seen["steepest"]) == (HOSTILE, 100, "gx=491600 gy=6781000")
    assert seen["clicked"] == "gx=482800 gy=6804100" and sorted(seen["flicker"]) == ["after", "before"]
    assert seen["brightest"] < 0.6  # tilts of 2.7 to 3.3 degrees do not fill the colours
    assert not seen["foreign"] and seen["title"] == HOSTILE.replace('"', "")
    chromium("report.html", "--screenshot=page.png")
    assert imread("page.png")[1100:].std() > 0.1
