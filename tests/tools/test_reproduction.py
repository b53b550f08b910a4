import re

import pytest
from PIL import Image

from tools.reproduction.__main__ import main


@pytest.mark.long
def test_the_quick_reproduction_has_every_table_and_figure(tmp_path):
    main(["--quick", "-o", str(tmp_path)])
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "| 14 | 123 | 5 | 100 | 3.94 | 3.937 |" in report
    assert "| 6 | 150 | 3 | 30 | 9.74 | 9.273 |" in report
    assert "| 14 | 5.17e-01 | 3.74e-03 |" in report
    for value in ("3.01e-07", "3.26e-03", "0.69976"):
        assert value in report
    linked = re.findall(r"\]\((.+)\)", report)
    assert sorted(linked) == sorted(path.name for path in tmp_path.glob("*.png"))
    assert len(linked) == 6
    for name in linked:
        assert len(Image.open(tmp_path / name).getcolors(2**24)) > 100


def test_an_earlier_reproduction_is_not_replaced(tmp_path, capsys):
    (tmp_path / "report.md").write_text("mine")
    with pytest.raises(SystemExit, match="2"):
        main(["--quick", "-o", str(tmp_path)])
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "report.md").read_text() == "mine"
