"""Run the tutorial's commands, and redraw its pictures: `python docs/tutorial.py`."""

import re
import runpy
import shutil
import subprocess
import tempfile
from pathlib import Path

DOCS = Path(__file__).absolute().parent


def commands() -> list[str]:
    return "".join(re.findall(r"```sh\n(.*?)```", (DOCS / "tutorial.md").read_text("utf-8"), re.DOTALL)).splitlines()


if __name__ == "__main__":
    shrink = runpy.run_path(str(DOCS.parent / "book/obnshear/pictures.py"))["shrink"]
    (DOCS / "tutorial").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(DOCS.parent / "book/obnshear", f"{folder}/book")
        subprocess.run(
            ["bash", "-exo", "pipefail", "-c", "\n".join(["BOOK=book", *commands()])], cwd=folder, check=True
        )
        for picture in *Path(folder).glob("*.png"), Path(folder, "book/field/Fig/test.png"):
            shrink(str(picture), str(DOCS / "tutorial" / picture.name))
