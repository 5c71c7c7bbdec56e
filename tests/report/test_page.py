"""The report's page in a real browser."""

import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from in_process import run
from made_records import survey
from matplotlib.image import imread
from pypdf import PdfReader

from obnshear.report.measures import MEASURES

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("chromium"), reason="no chromium")]
HOSTILE = '</script><img src=x onerror="document.title=1">{{ 7 * 7 }}'
USER = """<script>
const seen = {};
const all = (selector) => [...document.querySelectorAll(selector)];
const names = () => all("tbody tr:not(.notes) td:first-child").map((each) => each.textContent);
const press = (key) => document.activeElement.dispatchEvent(new KeyboardEvent("keydown", { key }));
const find = (words) => Object.assign(one("#search"), { value: words }).oninput();
function point(canvas, kind, row) {
  const box = canvas.getBoundingClientRect(), [x, y] = pixel(row);
  const where = { clientX: box.left + (x * box.width) / WIDTH, clientY: box.top + (y * box.height) / HEIGHT };
  canvas.dispatchEvent(new PointerEvent(kind, where));
}
addEventListener("load", () => {
  %s
  setTimeout(() => (document.body.textContent = JSON.stringify(seen)), 2000);
});
</script>"""


def chromium(page, *words):
    offline = ["--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = [
        "chromium",
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--user-data-dir=profile",
    ]
    return subprocess.run(
        [*command, *offline, *words, Path(page).absolute().as_uri()], capture_output=True, text=True, timeout=120
    ).stdout


def used(steps, width):
    Path("used.html").write_text(Path("report.html").read_text().replace("</body>", USER % steps + "</body>"))
    dom = chromium("used.html", f"--window-size={width},1000", "--virtual-time-budget=5000", "--dump-dom")
    return json.loads(html.unescape(re.search("<body>(.*)</body>", dom)[1]))


def test_ten_thousand_nodes():
    survey(
        10_000, {4321: {"dead": "P", "name": HOSTILE, "command": HOSTILE, "inputs": {"x": HOSTILE}}, 99: {"tilt": 9}}
    )
    Path("t.par").write_text(f'title="{HOSTILE.replace(chr(34), "")}"')
    run("sfobnreport s.jsonl worst=2 par=t.par", stdout="report.html")
    page = Path("report.html").read_text()
    assert len(page.encode()) < 20e6 and not re.search(r'(src|href)="(?!data:|#)', page)
    steps = """
      Object.assign(seen, { first: names()[0], rows: names().length, brightest: share(3.3, 0), title: document.title });
      all("th button")[2].click();
      seen.steepest = names()[0];
      point(one("canvas"), "click", rows[7777]);
      seen.clicked = one("tr.chosen td").textContent;
      one("button.flicker").click();
      const states = new Set();
      setInterval(() => {
        states.add(["before", "after"].filter((name) => one(`article .${name}`)?.offsetWidth).join());
        seen.flicker = [...states];
      }, 150);
      seen.foreign = all("img[src=x]").length;
    """
    seen = used(steps, 1400)
    assert (seen["first"], seen["rows"], seen["steepest"]) == (HOSTILE, 100, "gx=491600 gy=6781000")
    assert seen["clicked"] == "gx=482800 gy=6804100" and sorted(seen["flicker"]) == ["after", "before"]
    assert seen["brightest"] < 0.6  # tilts of 2.7 to 3.3 degrees do not fill the colours
    assert not seen["foreign"] and seen["title"] == HOSTILE.replace('"', "")


def test_hundreds_of_nodes_with_failures_in_a_narrow_window_and_on_paper():
    failed = {number: {"error": "NaN at sample 7", "pictures": None} for number in (5, 17, 250)}
    survey(324, failed | {40 + each: {"removed": 900} for each in range(12)})
    Path("s.jsonl").write_text(Path("s.jsonl").read_text().replace('"pictures": null, ', ""))
    run("sfobnreport s.jsonl worst=1", stdout="report.html")
    steps = """
      seen.span = spans[4];
      seen.displays = all("#lines article:first-of-type figure").map((each) => each.querySelectorAll("img").length);
      seen.overflows = document.documentElement.scrollWidth > innerWidth;
      const picture = one("#figures .difference");
      picture.click();
      seen.enlarged = picture.offsetWidth / innerWidth;

      Object.assign(one(".scrolls"), { scrollTop: 900, scrollLeft: 900 });
      seen.nameAt = one("tbody td").getBoundingClientRect().left;
      all("th button")[6].click();
      seen.scrolled = one(".scrolls").scrollTop;
      getSelection().selectAllChildren(all("tbody td:first-child")[3]);
      all("tbody tr")[3].click();
      seen.selected = getSelection().toString();
      find("failed 6781000");
      seen.found = names();
      find("nothing like it");
      seen.none = one("#range").textContent;

      const map = all("canvas")[5];
      point(map, "mousemove", rows[40]);
      seen.hovered = map.nextElementSibling.value;
      choose(rows[0]);
      map.focus(), map.onfocus();
      ["ArrowRight", "ArrowUp", "Enter"].forEach(press);
      seen.reached = document.activeElement.cells[0].textContent;
      press("Enter");
      seen.notes = all("tr.notes").length;
    """
    seen = used(steps, 600)
    assert seen["span"][1] < 50 and seen["displays"] == [3, 3, 4] and not seen["overflows"] and seen["enlarged"] > 0.85
    assert 0 < seen["nameAt"] < 30 and seen["scrolled"] == 0 and seen["selected"].startswith("gx=")
    assert seen["found"] == ["gx=454000 gy=6781000", "gx=458800 gy=6781000"] and seen["none"] == "No node matches"
    assert seen["hovered"] == "gx=453600 gy=6781600: 900.0"
    assert (seen["reached"], seen["notes"]) == ("gx=452400 gy=6781300", 0)
    chromium("report.html", "--window-size=1400,1600", "--screenshot=page.png")
    assert imread("page.png")[1100:].std() > 0.1

    chromium("report.html", "--print-to-pdf=page.pdf", "--no-pdf-header-footer")
    pages = [" ".join(each.extract_text().split()) for each in PdfReader("page.pdf").pages]
    rows = [each.split() for each in re.split(r"gx=\d+ gy=\d+ ", " ".join(pages))[1:325]]
    assert min(sum(bool(re.fullmatch(r"–|[-\d.e+]+", word)) for word in row) for row in rows) >= len(MEASURES)
    assert len(rows) == 324 and all(each.title in pages[0] for each in MEASURES)
    for measure in MEASURES:  # a map lies between its title and its caption
        assert any(f"{measure.title} {measure.reading[:20]}" in each for each in pages)
