"""The example, by the commands in its README, and the schedulers' commands."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import batchprice as bp
from tests.risk.desk import exit_code

ROOT = Path(__file__).parents[2]


def test_the_example_runs_for_two_days(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    readme = (ROOT / "workflows/nightly/README.md").read_text()
    for command in re.findall(r"^batchprice (risk .*) --out out/risk$", readme, re.MULTILINE):
        assert exit_code(*command.split(), "--out", tmp_path) == 0
    both = bp.open_risk(tmp_path)
    first, second = both.isel(date=0), both.isel(date=1)
    assert both.sizes["problem"] == 0
    np.testing.assert_allclose(second.underlying_spot / first.underlying_spot, 1.01)
    assert second.pnl.sum() == pytest.approx((second.value - first.value).item())
    assert np.abs(second.trade_pnl.sel(part="unexplained")).sum() < 0.02 * second.gross_pnl
    assert (second.pnl.drop_sel(part="left_out_trades") != 0).all()
    assert "Simulated" in (tmp_path / "2026-03-20/report.html").read_text()


@pytest.mark.parametrize("name", ["batchprice-risk.service", "crontab", "cronjob.yaml"])
def test_a_schedulers_command_gets_as_far_as_its_config(name, tmp_path, capsys):
    text = (ROOT / "cluster/nightly" / name).read_text()
    (command,) = re.findall(r"batchprice,? (risk,? /[^\]\n]*)", text)
    words = [f"{tmp_path}{w}" if w[0] == "/" else w for w in shlex.split(command.replace(",", ""))]
    assert exit_code(*words) == 2
    assert "risk.toml does not exist" in capsys.readouterr().err
