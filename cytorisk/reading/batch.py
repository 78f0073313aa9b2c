"""Many cases in a file or a request's body, as JSON or as a table."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO

from cytorisk.features.feature_set import FeatureSet
from cytorisk.messages import Remark, note
from cytorisk.reading.cases import Cases
from cytorisk.reading.json_cases import read_cases
from cytorisk.reading.json_document import looks_like_json, many_cases, parse_json
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.tables.case_reader import CaseReader, Layout
from cytorisk.reading.tables.columns import Columns
from cytorisk.reading.tables.expected import Expected
from cytorisk.reading.tables.table import Table
from cytorisk.reading.tables.whole_table import Tally


@dataclass(frozen=True)
class Batch:
    blocks: Iterator[tuple[Columns | None, Cases]]  # each part, with its text if it is from a table
    tally: Tally  # of the parts taken so far
    find_remarks: Callable[[], list[Remark] | None]
    layout: Layout | None = None  # of a table

    @property
    def parts(self) -> Iterator[Cases]:
        """The cases, a block at a time. A table may still be refused whole after its last part."""
        return (cases for _, cases in self.blocks)

    @property
    def remarks(self) -> list[Remark] | None:
        """How a table was read, or a doubt about JSON cases. Taking the parts may add to them."""
        return self.find_remarks()


def open_batch(
    file: IO[bytes], features: FeatureSet, options: ReadOptions, *, is_json: bool = False, keep_ignored: bool = False
) -> Batch:
    """Open a table or JSON. With `keep_ignored`, a table's blocks have the cells of its ignored columns too."""
    start = file.read(256)
    file.seek(0)
    if not (is_json or looks_like_json(start)):
        table = Table(file, Expected.of(features), options)
        reader = CaseReader(table, Layout.of(table.names, features, options.id_column))
        notes = reader.layout.notes(on_ignored=True)
        blocks = reader.stream(reader.layout.ignored if keep_ignored else ())
        return Batch(blocks, reader.tally, lambda: table.remarks + notes + reader.tally.notes, reader.layout)
    options.refuse_sheet()
    documents = many_cases(parse_json(file.read(), features, options), features, options)
    cases = read_cases(documents, features, id_key=options.id_column)
    tally = Tally()
    tally.add_cases(cases, features)
    remarks = tally.notes
    # These cases may each come from elsewhere, so unlike a table's they are scored even if most are impossible.
    if tally.mostly_impossible and tally.refused < tally.rows:
        doubt = (
            "most cases have impossible values; if all the cases come from one source, the scored ones are probably "
            "wrong too"
        )
        remarks.append(note("mostly_impossible", doubt))
    return Batch(iter([(None, cases)]), tally, lambda: remarks or None)
