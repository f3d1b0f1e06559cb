from matplotlib.image import imread

from workflows.paper.__main__ import main


def rows(page, start):
    lines = (line.strip("| ").split(" | ") for line in page.splitlines())
    return [cells for cells in lines if cells[0].startswith(start)]


def test_the_quick_mode_writes_every_table_and_figure(tmp_path, capsys):
    main(["--quick", "--out", str(tmp_path)])
    page = (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert capsys.readouterr().out == page
    incremental = rows(page, "incexpm")
    assert [cells[2] for cells in incremental] == ["20.01", "9.85", "13.70", "5.84", "5.60"]
    assert all(float(cells[5]) < 1e-12 for cells in incremental[:3])
    # As in the paper, the choice of exponential does not change the price.
    assert {cells[5] for cells in incremental[3:]} == {rows(page, "expm")[1][5]}
    assert "| 25 | 0.010437710027 | 23.5% |" in page
    assert "| sdp | 21.6 | 11.9 |" in page
    for figure in ("figure_1.png", "figure_2.png"):
        assert imread(tmp_path / figure).std() > 0.05
