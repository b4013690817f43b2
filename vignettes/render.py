"""Run the vignettes, and write each one's page with its output and plots.

Usage: python vignettes/render.py [script ...]
"""

import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import jupytext
import matplotlib
from matplotlib import pyplot
from PIL import Image

FOLDER = Path(__file__).parent
FIGURES = FOLDER / "figures"


def run_cell(source: str, script: Path, namespace: dict[str, Any]) -> str:
    """Return what a cell prints. A warning fails the cell, since the page would hide it."""
    with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.filterwarnings("ignore", ".* is non-interactive")
        exec(compile(source, f"<a cell of {script.name}>", "exec"), namespace)
    return "\n".join(line.rstrip() for line in printed.getvalue().rstrip().splitlines())


def save_figure(path: Path) -> None:
    """Save and close the current figure, with a palette, which keeps the file small."""
    pyplot.savefig(picture := io.BytesIO(), format="png", dpi=100)
    pyplot.close()
    Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def blocks(script: Path) -> Iterator[str]:
    """Yield the page's paragraphs. A cell that plots describes its one figure in its title."""
    yield f"<!-- Written by render.py from {script.name}; edit that file. -->"
    namespace, figures = {"__name__": "__main__"}, 0
    for cell in jupytext.read(script, fmt="py:percent").cells:
        if cell.cell_type == "markdown":
            yield cell.source
            continue
        yield f"```python\n{cell.source}\n```"
        if printed := run_cell(cell.source, script, namespace):
            yield f"```text\n{printed}\n```"
        if pyplot.get_fignums():
            figures += 1
            save_figure(path := FIGURES / f"{script.stem}_{figures}.png")
            yield f"![{cell.metadata['title']}]({path.relative_to(FOLDER).as_posix()})"


def main(names: list[str]) -> None:
    """Render the named scripts, or every percent-format script beside this one."""
    matplotlib.use("Agg")
    FIGURES.mkdir(exist_ok=True)
    for script in map(Path, names) if names else sorted(FOLDER.glob("*.py")):
        if script.read_text(encoding="utf-8").startswith("# %%"):
            page = FOLDER / f"{script.stem}.md"
            page.write_text("\n\n".join(blocks(script)) + "\n", encoding="utf-8")
            print(f"wrote {page.name}")


if __name__ == "__main__":
    main(sys.argv[1:])
