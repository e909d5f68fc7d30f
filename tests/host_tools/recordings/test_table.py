import contextlib
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from host_tools.errors import OwlError, OwlWarning
from host_tools.recordings.measurements import TdoaTable, is_tdoa_table, read_distances
from host_tools.recordings.site import read_site
from host_tools.recordings.track import read_track, read_truth


def read_tdoas(path):
    return list(TdoaTable(path).events())


KINDS = {
    "site": (
        lambda path: read_site(path).positions_m,
        ["id", "x", "y", "z"],
        [[0, -4.3, 1.25, 0.3], [7, 4.125, -0.5, 5]],
    ),
    "distances": (
        lambda path: list(read_distances(path)),
        ["a", "b", "distance"],
        [[0, 1, 4.512], [0, 2, 6.25]],
    ),
    "tdoas": (
        read_tdoas,
        ["t", "a", "b", "d"],
        [[1000.001, 0, 1, -1.512], [1000.25, 1, 2, 0.25]],
    ),
    "truth": (
        lambda path: list(read_truth(path)),
        ["t", "x", "y", "z"],
        [[1.5, -1.25, 902, 0.5], [1.51, -1.255, 902.1, 0.5]],
    ),
    "track": (
        lambda path: list(read_track(path)),
        ["t", "x", "y", "z", "valid"],
        [[1.5, -1.25, 2, 0.5, 0], [1.51, -1.255, 2.1, 0.5, 1]],
    ),
}
LENGTHS = ("x", "y", "z", "d", "distance")


def table(header, rows, separator=",", cell=str):
    return "".join(separator.join(map(cell, row)) + "\n" for row in [header, *rows])


def in_millimetres(header, rows, heading="{} [mm]", separator=","):
    names = [heading.format(name) if name in LENGTHS else name for name in header]
    scaled = [
        [round(v * 1000) if name in LENGTHS else v for name, v in zip(header, row, strict=True)]
        for row in rows
    ]
    return table(names, scaled, separator)


def with_units_row(header, rows):
    first, rest = in_millimetres(header, rows, "{}").split("\n", 1)
    return f"{first}\n{','.join('mm' if name in LENGTHS else '-' for name in header)}\n{rest}"


RESAVINGS = {
    "byte-order mark": lambda h, r: table(h, r).encode("utf-8-sig"),
    "utf-16": lambda h, r: table(h, r, "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda h, r: table(h, r).encode("utf-16-be"),
    "code page in a title": lambda h, r: ("Räume\n" + table(h, r)).encode("cp1252"),
    "old mac lines": lambda h, r: table(h, r).replace("\n", "\r"),
    "no final line end": lambda h, r: table(h, r).rstrip(),
    "semicolons and decimal commas": lambda h, r: table(h, r, ";").replace(".", ","),
    "quoted decimal commas": lambda h, r: table(h, r, cell=lambda v: f'"{v}"'.replace(".", ",")),
    "aligned with spaces": lambda h, r: table(h, r, " ", lambda v: f"{v:>10}"),
    "padded": lambda h, r: table(h, r, " , "),
    "upper case": lambda h, r: table(h, r).upper(),
    "columns reversed": lambda h, r: table(h[::-1], [row[::-1] for row in r]),
    "empty rows": lambda h, r: table(h, r).replace("\n", "\n\n,,,\n"),
    "title": lambda h, r: "sep=,\nLab 2, measured 2024\n\n" + table(h, r),
    "comments": lambda h, r: "# " + table(h, r).replace("\n", "\n# checked\n"),
    "header repeated": lambda h, r: table(h, r[:1]) + table(h, r[1:]),
    "a note of two lines": lambda h, r: table(["note", *h], [['"a, b\nc"', *row] for row in r]),
    "typographic minus": lambda h, r: table(h, r).replace("-", "\u2212"),
    "pasted with its fence": lambda h, r: f"```csv\n{table(h, r)}```\n",
    "millimetres": in_millimetres,
    "millimetres as a suffix": lambda h, r: in_millimetres(h, r, "{}_mm", ";"),
    "millimetres with spaces": lambda h, r: in_millimetres(h, r, "{} (mm)", "  "),
    "units in their own row": with_units_row,
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "file.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("how", RESAVINGS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_resaved_file_gives_the_clean_files_result(saved, kind, how):
    read, header, rows = KINDS[kind]
    clean = read(saved(table(header, rows)))
    assert len(clean) == len(rows)
    assert read(saved(RESAVINGS[how](header, rows))) == clean


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3 1 2 0.5\n", (1, 2, 0.5)),
        ("Anchor ID;X (ft);Y (in);Z (cm)\n3.0;10;100;50\n", (3.048, 2.54, 0.5)),
        ("id;x;y;z\n3;1,5 m;200 cm;500mm\n", (1.5, 2, 0.5)),
        ("id;x [mm];y [mm];z [mm]\n3;1.234,5;2 000;500\n", (1.2345, 2, 0.5)),
        ("id\tx [mm]\ty [mm]\tz [mm]\n3\t123.456\t2000.5\t500\n", (0.123456, 2.0005, 0.5)),
    ],
)
def test_units_and_number_forms_give_metres(saved, text, expected):
    assert read_site(saved(text)).positions_m == {3: pytest.approx(expected)}


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("site", "id,x,y\n0,1,2\n", "line 1: the header 'id,x,y' has no column z"),
        ("site", "id,x,x,y,z\n0,1,1,2,3\n", "line 1: two columns could be x"),
        ("site", "id,x [yd],y,z\n0,1,2,3\n", "line 1: 'yd' is not a unit of length"),
        ("site", "id,x,y,z\n0,1,5,2,5,3,5\n", "line 2: has 7 values for 4 columns; with decimal"),
        ("site", "id,x,y,z\n0,1,2\n", "line 2: '0,1,2' has no value for z"),
        ("site", "id,x,y,z\n0,1,NaN,3\n", "line 2: y is 'NaN'"),
        ("site", "id,x,y,z\n0,1,1e999,3\n", "line 2: y is '1e999', which is out of range"),
        ("site", "id,x,y,z\n0.5,1,2,3\n", "line 2: id is 0.5, not a whole number"),
        ("site", "id,x,y,z\n0,1,2,3\n#REF!,4,5,6\n", "line 3: id is '#REF!'"),
        ("site", "id;x [mm];y;z\n0;4.500;2;3\n", "line 2: .* decimal mark or a thousands"),
        ("site", "id,x [m],y,z\n0,4 cm,2,3\n", "line 2: x is '4 cm', but the header says m"),
        ("site", 'id,x,y,z,n\n0,1,2,3,"open\n1,4,5,6,\n', "line 2: a quotation mark is never"),
        ("site", "n,north,east,up\n0,1,2,3\n", "has no header with the columns id,x,y,z"),
        ("site", "0 1 two 3\n1 4 5 6\n", "has no header"),
        ("site", "id,x,y,z\n", "has a header but no rows"),
        ("site", b"PK\x03\x04\x14\x00", "is a workbook"),
        ("site", b"\x89PNG\0\0\0\rIHDR", "line 1: holds binary data"),
        ("track", "t,x,y,z\n" + "1" * 70_000, "line 2: over 65,536 characters"),
        ("track", "t,x,y,z\n2,0,0,0\n1,0,0,0\n", "line 3: t goes back"),
        ("track", "t,x,y,z,sx\n1,0,0,0,1e300\n", "line 2: a value is out of range"),
        ("track", "", "is empty"),
        ("truth", "t,x,y,z\n1,1200,0,0\n", "line 2: .* looks like millimetres"),
        ("truth", "t,x,y,z\n1,20,0,150\n", "line 2: a height of 150 m .* centimetres"),
        ("truth", "t,x,y,z\n1713218355683,1,0,0\n", "line 2: .* too large for seconds"),
        ("distances", "a,b,distance\n0,1,4512\n", "line 2: .* looks like millimetres"),
        ("distances", "a,b,distance\n0,1,-4\n", "line 2: distance is -4"),
        ("distances", "a,b,distance\n1,1,4\n", "line 2: a and b are both anchor 1"),
        ("tdoas", "t,a,b,d\n1,0,1,1512\n", "line 2: .* look like millimetres"),
        ("tdoas", "t,a,b,d\n1,0,1,nan\n", "line 2: d is 'nan'"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_ambiguous_or_wrong_is_named_with_its_line(saved, kind, content, message):
    with pytest.raises(OwlError, match=f"file.csv: {message}"):
        KINDS[kind][0](saved(content))


def test_a_log_cut_off_by_a_power_loss_is_read_up_to_the_cut(saved):
    with pytest.warns(OwlWarning, match="line 3: seems cut off"):
        assert [row.t_us for row in read_tdoas(saved("t,a,b,d\n1,0,1,0.5\n2,0,"))] == [1_000_000]


def test_dropouts_of_motion_capture_are_left_out_and_counted(saved):
    with pytest.warns(OwlWarning, match="left out 2 rows .* line 3"):
        poses = list(read_truth(saved("t,x,y,z\n1,0,0,0\n2,,,\n3,nan,nan,nan\n4,1,1,1\n")))
    assert [pose.t for pose in poses] == [1, 4]


def test_a_wild_tdoa_is_left_out_but_a_real_outlier_is_kept(saved):
    with pytest.warns(OwlWarning, match="left out 1 differences"):
        rows = list(read_tdoas(saved("t,a,b,d\n" + "1,0,1,1\n" * 3 + "2,0,1,160\n3,0,1,1e30\n")))
    assert [row.difference_mm for row in rows] == [1000, 1000, 1000, 160_000]


def test_a_table_of_distances_is_not_taken_for_tdoas(saved):
    assert is_tdoa_table(saved("Time;A;B;D\n"))
    assert not is_tdoa_table(saved("a,b,d\n0,1,2\n"))


PIECES = [*"idxyzt,;\t \"#\n\r.-e019[](){}:='\0\xa0", "id,x,y,z\n", "[[anchor]]\n", "nan", "mm"]


def test_no_text_gives_anything_but_rows_or_a_message(saved):
    @given(st.sampled_from(list(KINDS)), st.booleans(), st.lists(st.sampled_from(PIECES)))
    def check(kind, has_start, pieces):
        read, header, rows = KINDS[kind]
        path = saved(table(header, rows) * has_start + "".join(pieces))
        with contextlib.suppress(OwlError), warnings.catch_warnings(action="ignore"):
            assert len(read(path)) >= has_start * len(rows)

    check()
