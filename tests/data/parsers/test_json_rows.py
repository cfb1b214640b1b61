import pytest

import copulatrade as ct


@pytest.mark.parametrize("document", ["[[]]", "[[], []]", '{"candles": [[]]}'])
def test_json_with_only_empty_rows_is_rejected(tmp_path, document):
    path = tmp_path / "prices.json"
    path.write_text(document)
    with pytest.raises(ct.InputError, match="JSON without rows of prices"):
        ct.load_prices(path)
