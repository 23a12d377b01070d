import csv

from hybd.flowgraphs.sweeps.tables import write_csv


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    row = {"=key": "=1+1", "b": " @x", "c": 'a,"b"\n', "snr": -10.5, "size": [8, 8], "ber": None}
    write_csv(tmp_path / "rows.csv", [row])
    with open(tmp_path / "rows.csv", newline="") as file:
        header, cells = csv.reader(file)
    assert header[0] == "'=key"
    assert cells == ["'=1+1", "' @x", 'a,"b"\n', "-10.5", "[8, 8]", ""]
