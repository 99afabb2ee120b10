import openpyxl
import pytest

from streamstage.formats.hypnograms.files import read_hypnogram


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "h.txt"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_hypnogram(path, **options)

    return read
