"""Draw the manual's pictures: ``python docs/make_figures.py [page ...]``.

A picture in ``figures/`` is the last figure of the examples that come before it on its page, so it
always shows what the code beside it draws.
"""

import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

STEP = re.compile(r"^```python\n(.*?)^```|^!\[[^]]*\]\(([^)]*figures/[^)]+)\)", re.DOTALL | re.M)


def draw(page: Path) -> None:
    steps, names = STEP.findall(page.read_text(encoding="utf-8")), {}
    for code, picture in steps if any(picture for _, picture in steps) else ():
        exec(code, names)
        if picture:
            path = page.parent / picture
            path.parent.mkdir(exist_ok=True)
            plt.savefig(path, dpi=100)
            plt.close("all")
            # A palette makes the file a third of the size.
            Image.open(path).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(
                path, optimize=True
            )


if __name__ == "__main__":
    plt.switch_backend("agg")
    plt.rcParams["figure.figsize"] = 6.4, 4.2
    docs = Path(__file__).parent
    for page in map(Path, sys.argv[1:] or [docs.parent / "README.md", *sorted(docs.rglob("*.md"))]):
        draw(page)
