"""`batchprice report`."""

from pathlib import Path
from typing import Annotated

from batchprice.cli import common
from batchprice.cli.common import Exit, emit, flag


def report(
    store: common.Store,
    out: Annotated[str, flag("The page to write. [default: report.html]", "FILE")] = "report.html",
    as_json: common.Json = False,
) -> Exit:
    """Write one self-contained HTML page about a stored run, or a date of a risk run."""
    from batchprice.report import write_report

    path = Path(out).expanduser()
    write_report(store, path)
    emit({"report": str(path), "exit_code": Exit.OK}, [f"The report is {path}"], as_json)
    return Exit.OK
