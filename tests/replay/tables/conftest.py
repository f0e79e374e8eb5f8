import openpyxl
import pytest

from clearwell.errors import InputError
from clearwell.replay.tables import read_records
from tests.replay.tables.tabletools import plant as default_plant


@pytest.fixture
def read(tmp_path):
    """Read files a, b, c... made from text, bytes, or a dict of sheets for a workbook."""

    def read(*contents, plant=None):
        paths = []
        for name, content in zip("abcdef", contents, strict=False):
            path = tmp_path / f"{name}.{'xlsx' if isinstance(content, dict) else 'csv'}"
            if isinstance(content, dict):
                book = openpyxl.Workbook()
                book.remove(book.active)
                for title, rows in content.items():
                    sheet = book.create_sheet(title)
                    for row in rows:
                        sheet.append(row)
                book.save(path)
            else:
                path.write_bytes(content if isinstance(content, bytes) else content.encode())
            paths.append(path)
        return read_records(plant or default_plant(), paths)

    return read


@pytest.fixture
def refusal(read):
    """Return the message with which such files are refused."""

    def refusal(*contents, plant=None):
        with pytest.raises(InputError) as caught:
            read(*contents, plant=plant)
        return str(caught.value)

    return refusal
