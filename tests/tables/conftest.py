import openpyxl
import pytest

from bayes_mice._util.errors import InputError
from bayes_mice.tables import TableOptions, read_table


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file named after its kind."""

    def read(content, kind="catch", **options):
        path = tmp_path / f"{kind}.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, kind, TableOptions(**options))

    return read


@pytest.fixture
def rows(read):
    """The rows of the tidy table, as tuples."""
    return lambda *arguments, **options: list(
        read(*arguments, **options).frame.itertuples(index=False, name=None)
    )


@pytest.fixture
def refusal(read):
    """The message with which a file is refused."""

    def refusal(*arguments, **options):
        with pytest.raises(InputError) as caught:
            read(*arguments, **options)
        return str(caught.value)

    return refusal


@pytest.fixture
def workbook(tmp_path):
    """Writes a workbook, with one keyword for each sheet."""

    def workbook(name="data.xlsx", merge=(), **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
            for cells in merge:
                sheet.merge_cells(cells)
        book.save(tmp_path / name)
        return tmp_path / name

    return workbook
