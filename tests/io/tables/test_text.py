"""Delimited text is read in any encoding and layout, and its header is found by the reader's own vocabulary."""

import pytest

from tests.io.tables.samples import SAMPLE_TABLE, SAMPLE_TEXT, assert_holds_sample
from xeddy import InputError
from xeddy.io.tables import table
from xeddy.io.tables.columns import POSITION_NAMES, Vocabulary
from xeddy.io.tables.text import read_text_table


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(open_text, encoding):
    assert_holds_sample(open_text(SAMPLE_TEXT, encoding))


@pytest.mark.parametrize(
    "text",
    [
        SAMPLE_TEXT.replace(",", "\t").replace("\n", "\r\n"),
        SAMPLE_TEXT.replace("\n", "\r"),
        "sep=;\n" + SAMPLE_TEXT.replace(",", ";").replace(".", ","),
        SAMPLE_TEXT.replace(",", " , ").replace("-10", "\u221210"),
        SAMPLE_TEXT.replace(" 1", "T1").replace(" 0", "T0").replace(",", "   "),
        SAMPLE_TEXT.replace("floe_id,time,longitude,latitude", "Floe ID,TIME (UTC),Lon [°E],LAT"),
        "Floes by latitude and longitude,,,\n\n" + SAMPLE_TEXT.replace("\nb2", "\n,,,\n\nb2") + "\n\n",
        SAMPLE_TEXT.replace("latitude\n", "latitude\n,UTC,degrees_east,degrees_north\n"),
        SAMPLE_TEXT.replace("\n", ",\n"),
        SAMPLE_TEXT.replace("79.5", "\uff17\uff19.5") + "Total,2020-04-12,1,2\n",
        SAMPLE_TEXT.replace("-10.5", "10.5°W").replace("78.25", "78.25 N"),
        SAMPLE_TABLE.iloc[[3, 0, 2, 1, 0]].to_csv(),
    ],
)
def test_files_as_people_save_them(open_text, text):
    assert_holds_sample(open_text(text))


def test_the_header_is_the_line_with_the_most_of_the_readers_names(tmp_path):
    (tmp_path / "casts.csv").write_text("Casts by,lon,lat\ncast,lon,lat\n,degE,degN\n7,1.5,60\n")
    vocabulary = Vocabulary({**POSITION_NAMES, "station": ("cast",)})
    casts = read_text_table(str(tmp_path / "casts.csv"), vocabulary, table.TableOptions())
    assert casts.rows.to_dict("index") == {4: {"cast": "7", "lon": "1.5", "lat": "60"}}
    assert casts.units == {"lon": "degE", "lat": "degN"}


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "empty"), ("a,b\n1,2\n", "lon="), ("lon,lat\n1,2\n", "time="), (SAMPLE_TEXT.split()[0], "no rows")],
)
def test_a_file_with_nothing_usable_is_refused(open_text, text, message):
    with pytest.raises(InputError, match=message):
        open_text(text)


def test_too_many_rows_are_refused(open_text, monkeypatch):
    monkeypatch.setattr(table, "MOST_ROWS", 3)
    with pytest.raises(InputError, match="limit"):
        open_text(SAMPLE_TEXT)
