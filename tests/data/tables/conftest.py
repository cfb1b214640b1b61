import pytest


@pytest.fixture
def write_table(tmp_path):
    def write(content):
        (tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "table.csv"

    return write
