"""`batchprice verify`."""

from batchprice.cli import common
from batchprice.cli.common import Exit, emit


def verify(store: common.Store, as_json: common.Json = False) -> Exit:
    """Check every file of a store against its checksum.

    Exits with 0 if the store is complete and undamaged, and with 3 if it is not.
    """
    from batchprice.batch.store.reader import open_survey

    survey = open_survey(store)
    code = Exit.OK if survey.complete else Exit.FAILED
    summary = {
        "store": survey.files.name,
        "complete": survey.complete,
        "damage": survey.damage,
        **survey.tally.counts(),
        "exit_code": code,
    }
    emit(summary, [survey.verdict()], as_json)
    return code
