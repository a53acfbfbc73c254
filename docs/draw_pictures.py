"""Runs the manual's examples, and saves each plot that one names `picture`.

python docs/draw_pictures.py [page ...]
"""

import doctest
import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt

FOLDER = Path(__file__).resolve().parent


def draw(page: Path) -> None:
    code = "".join(re.findall(r"```pycon\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    names: dict[str, object] = {}
    count = 0
    for example in doctest.DocTestParser().get_examples(code) if "picture =" in code else ():
        exec(example.source, names)
        if example.source.startswith("picture ="):
            count += 1
            plt.savefig(FOLDER / "images" / f"{page.stem}-{count}.png", dpi=80)
            plt.close()


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]) if sys.argv[1:] else FOLDER.glob("*.md"):
        draw(path)
