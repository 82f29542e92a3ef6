"""What a child process makes of a run that is still going. Nothing is stored."""

from typing import TYPE_CHECKING

from bumptest_common.errors import BumptestError, reason_of
from bumptest_common.schema import Document
from experiments.analysis.models.identifying import identify_tables
from experiments.engine.adaptive.interim import channels_so_far
from experiments.specification.identify_entry import IdentifyEntry

if TYPE_CHECKING:
    from experiments.analysis.workbench import Workbench


def model_so_far(bench: "Workbench", run_id: int, asked: Document) -> list[Document]:
    entry = IdentifyEntry.model_validate(asked)
    run_ids = dict.fromkeys([run_id, *entry.runs])
    tables = [bench.table(each, **entry.signals) for each in run_ids]
    try:
        return channels_so_far(identify_tables(tables, entry))
    except (ArithmeticError, ValueError) as error:
        # The first rows of a test can be degenerate, which is no reason to lose the process.
        raise BumptestError(reason_of(error)) from None
