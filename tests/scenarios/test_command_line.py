"""From a file to a price, or to an exit code, as a user runs it."""

import pandas as pd
import pytest

from batchprice.cli import main

# Lewis's Heston reference prices, as given in QuantLib's test suite: a put struck at 80 and a
# call struck at 120.
PUBLISHED = [7.958878113256768, 9.024913483457836]
BOOK = """Optionsbuch;;
ID;Model;Option;Spot;Strike;Valuation Date;Expiry;Rate;Dividend;V0;Kappa;Theta;Sigma;Rho
007;Heston;P;100,00;80;03/04/2026;03/04/2027;1%;2%;0,04;4;0,25;1;-0,5

=1+1;Heston;C;100,00;120;03/04/2026;03/04/2027;1%;2%;0,04;4;0,25;1;-0,5
009;Heston;C;100,00;;03/04/2026;03/04/2027;5;2%;0,04;4;0,25;1;-0,5
"""


def exit_code(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


def test_desks_file_is_priced_once_its_dates_are_settled(write, tmp_path, capsys):
    store, out = tmp_path / "run.zarr", tmp_path / "out.csv"
    run = ["run", write(BOOK.encode("utf-16")), "--store", store, "--workers", 0]
    assert exit_code(*run) == 2
    assert "--date-order" in capsys.readouterr().err
    assert not store.exists()

    assert exit_code(*run, "--date-order", "dmy") == 1
    assert exit_code("export", store, out) == 0
    result = pd.read_csv(out)
    assert result.id.tolist() == ["007", "'=1+1", "009"]
    assert result.status.tolist() == ["ok", "ok", "invalid"]
    assert result.price[:2].tolist() == pytest.approx(PUBLISHED, abs=1e-4)
    assert result.message[2].startswith("Row 6: strike is empty")
    assert "Was 5% meant?" in result.message[2]


def test_grid_of_1e15_scenarios_is_refused(write, tmp_path, capsys):
    names = ("strike", "v0", "theta", "sigma", "rho")
    text = 'model = "heston"\nspot = 1\nmaturity = 1\nkappa = 1\n'
    text += "".join(f"{name} = {{ start = 0, stop = 1, count = 1000 }}\n" for name in names)
    path = write(text, "grid.toml")
    assert exit_code("run", path, "--store", tmp_path / "run.zarr") == 2
    assert "1,000,000,000,000,000 scenarios, and the limit is" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [path]
