"""The Markdown page that collects the tables and figures."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure


class Report:
    """Rewritten after each addition, so that an interrupted reproduction keeps what it has."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / "report.md"
        self._blocks = ["# The paper, reproduced"]

    def text(self, block: str) -> None:
        self._blocks.append(block)
        self.path.write_text("\n\n".join(self._blocks) + "\n", encoding="utf-8")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [header, ["---"] * len(header), *rows]
        self.text("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines))

    def picture(self, path: Path) -> None:
        self.text(f"![{path.stem}]({path.name})")

    def figure(self, figure: Figure, name: str) -> None:
        figure.savefig(self.folder / name, dpi=110)
        self.picture(self.folder / name)
