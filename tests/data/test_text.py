import numpy as np
import pytest

from lrx.data import limits

PLAIN = "t,x,u\n0,-1.5,0.25\n0.5,2,1234.5\n1,3,-0.001\n"
BODY = PLAIN.partition("\n")[2]
SPACED = BODY.replace(",", " ")
ROWS = [[0, -1.5, 0.25], [0.5, 2, 1234.5], [1, 3, -0.001]]
BY_NUMBER = {"value": 3, "variables": {"t": 1, "x": 2}}


def rows(samples):
    return np.column_stack([samples.points, samples.values]).tolist()


def european(delimiter):
    return PLAIN.replace(",", delimiter).replace(".", ",")


SPELLINGS = {
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le")},
    "code page": ("Température\n" + PLAIN).encode("cp1252"),
    "CR": PLAIN.replace("\n", "\r"),
    "CRLF and end mark": PLAIN.replace("\n", "\r\n") + "\x1a",
    "tabs": PLAIN.replace(",", "\t"),
    "aligning tabs": "t\tx\tu\n0\t\t-1.5\t0.25\n0.5\t2\t1234.5\n1\t\t3\t\t-0.001\n",
    "spaces": PLAIN.replace(",", "   "),
    "semicolons": european(";"),
    "tabs and decimal commas": european("\t"),
    "spaces and decimal commas": european(" "),
    "quoted decimal commas": 't,x,u\n0,"-1,5","0,25"\n"0,5",2,"1234,5"\n1,3,"-0,001"\n',
    "grouped": european(";").replace("1234", "1.234"),
    "grouped and quoted": PLAIN.replace("1234.5", '"1,234.5"'),
    "declared delimiter": "sep=:\n" + PLAIN.replace(",", ":"),
    "Fortran": PLAIN.replace("-0.001", "-1.0D-3").replace("0.25", "0.25+000"),
    "Unicode minus": PLAIN.replace("-", "−"),
    "titles": "Run 12, tank 3\nRate,100\n\n" + PLAIN,
    "comments": "# a\n" * 1500 + PLAIN.replace("\n1,", "\n#9,9,9\n1,") + "% end\n",
    "remark": "t x u\n" + SPACED.replace("0.25", "0.25 # first"),
    "header in a comment": "# made today\n# t x u\n" + SPACED,
    "comment with commas": "# t, x, u\n" + SPACED,
    "comment with spaces": "# t x u\n" + BODY,
    "commas in a name": "% t,x,u (Pa, mean)\n" + BODY,
    "units row": "t,x,u\ns,m,m/s\n" + BODY,
    "no units": "Run 3, 2024-01-05\nt,x,u\n-,-,-\n" + BODY,
    "units in words": "t,x,u\nSekunde,Meter,Volt\n" + BODY,
    "units in names": "t (s) x [m] u (m/s)\n" + SPACED,
    "ruled": "t x u\n- - ---\n" + SPACED,
    "labelled header": "b1 = 500 250\n12 Observations\n\nData: t x u\n" + SPACED,
    "case and spaces": ' T , "X" ,U\u00a0\n' + BODY.replace(",", " , "),
    "blank rows": PLAIN.replace("\n", "\n\n,,\n"),
    "trailing delimiters": PLAIN.replace("\n", ",\n"),
    "text column": 'at,t,x,u\n"a, 1",0,-1.5,0.25\n"b\nc",0.5,2,1234.5\n5" pipe,1,3,-0.001\n',
    "row labels": '"t" "x" "u"\n' + "".join(f'"r" {line}\n' for line in SPACED.splitlines()),
    "a number as a name": "t,x,u,2020\n" + BODY.replace("\n", ",7\n"),
    "unnamed numbers": "t,x,u,,\n" + BODY.replace("\n", ",,7\n"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_samples(read_text, name):
    assert rows(read_text(SPELLINGS[name])) == ROWS


@pytest.mark.parametrize("content", [BODY, SPACED, "Title\n" + SPACED, "# note\n" + BODY, PLAIN])
def test_columns_by_number(read_text, content):
    assert rows(read_text(content, **BY_NUMBER)) == ROWS


def test_skip_rows_counts_every_line(read_text):
    assert rows(read_text("9,9,9\n\n9,9,9\n" + BODY, skip_rows=3, **BY_NUMBER)) == ROWS


@pytest.mark.parametrize("marker", ["", "NA", "nan", "#N/A", "null", "-"])
def test_missing_values_are_dropped_and_counted(read_text, marker):
    samples = read_text(f"t,x,u\n{marker},1,1\n{BODY}1,1,{marker}\n")
    assert rows(samples) == ROWS
    assert samples.notes == ("Dropped 2 of 5 samples in table.csv for a missing value.",)


def test_empty_first_rows_count_as_samples(read_text):
    samples = read_text("at,t,x,u\n" + "a,NA,NA,NA\n" * 4 + "b,1,2,3\n")
    assert samples.notes == ("Dropped 4 of 5 samples in table.csv for a missing value.",)


@pytest.mark.parametrize(
    ("content", "keys", "key", "words"),
    [
        (PLAIN + "1,2,oops\n", {}, ("value",), "line 5, column 3 (u): 'oops'"),
        ("t,x,u\n1,1_0,2\n" + BODY, {}, ("variables", "x"), "line 2, column 2 (x): '1_0'"),
        (PLAIN + BODY * 2000 + "inf,2,3\n", {}, ("variables", "t"), "line 6005"),
        (PLAIN + PLAIN, {}, ("value",), "line 5"),
        (PLAIN + "1,2,3,5\n", {}, ("file",), "line 5 has 4 cells"),
        ("t,x,u\n1,2,3\n2,1,234.5,4\n", {}, ("file",), "line 3 has 4 cells"),
        ("t x u\n" + SPACED + "1 2\n", {}, ("file",), "line 5 has 2 cells"),
        ("t,x,u\n0,5,1,5,2,5\n1,5,2,5,3,5\n", BY_NUMBER, ("file",), "decimal marks"),
        ("u\n0,5\n1,5\n", {"value": 1, "variables": {"x": {"step": 1}}}, ("file",), "decimal marks"),
        ("1,oops,3\n" + BODY, BY_NUMBER, ("file",), "skip_rows: 1"),
        (PLAIN + '1,2,"3\n' + BODY, {}, ("file",), "Line 5 of table.csv opens a quotation"),
        (PLAIN, {"value": "uu"}, ("value",), "Did you mean 'u'? Its columns: t, x, u"),
        (PLAIN, {"value": 4}, ("value",), "from 1 to 3"),
        (PLAIN, {"value": None}, ("value",), "Its columns"),
        (PLAIN, {"value": 1}, ("variables", "t"), "both value and t"),
        (BODY, {}, ("value",), "no header"),
        ("t,u,x,u\n1,2,3,4\n", {}, ("value",), "fits several names"),
        ("t,x,u\n1,2,\n", {}, ("value",), "Every one"),
        ("t,x,u\n", {}, ("file",), "No rows of numbers"),
        ("", {}, ("file",), "empty"),
        (bytes(range(256)) * 4, {}, ("file",), "binary"),
        (b"\x80\x04K\x01.", {}, ("file",), "pickle"),
    ],
    ids=lambda entry: entry[:24] if isinstance(entry, str) else "",
)
def test_refusals_name_the_cause(read_text, refusal, content, keys, key, words):
    error = refusal(read_text, content, **keys)
    assert error.key == key
    assert words in str(error)
    assert "table.csv" in error.problem


@pytest.mark.parametrize(("mark", "other"), [",.", ".,"])
def test_a_mark_before_three_digits_needs_evidence_or_a_key(read_text, refusal, mark, other):
    content = f"t;x;u\n1;2;1{mark}234\n"
    assert "`decimal" in refusal(read_text, content).remedy
    assert read_text(content, decimal=mark).values[0] == 1.234
    assert read_text(content, decimal=other).values[0] == 1234
    assert read_text(f"{content}1;2;0{mark}5\n").values[0] == 1.234
    assert read_text(f"{content}1;2;1{mark}234{other}5\n").values[0] == 1234


def test_a_code_page_can_be_stated(read_text, refusal):
    content = ("t,x,высота\n" + BODY).encode("cp1251")
    assert "`encoding`" in refusal(read_text, content, value="высота").remedy
    assert rows(read_text(content, value="высота", encoding="cp1251")) == ROWS


def test_two_tabs_are_an_empty_cell_unless_the_header_says_otherwise(read_text):
    samples = read_text("1\t\t3\n4\t5\n7\t\t9\n", value=2, variables={"t": 1})
    assert rows(samples) == [[4, 5]]


def test_a_short_row_is_reported(read_text):
    assert "first on line 5" in read_text(PLAIN + "1,2\n").notes[0]


def test_a_whole_table_as_a_grid_with_an_axis_from_another_file(read_text, refusal, tmp_path):
    keys = {"value": None, "variables": {"t": {"start": 1, "step": 2}, "x": {"file": "x.txt"}}}
    assert refusal(read_text, "1 2 3\n4 5 6\n", **keys).key == ("variables", "x")
    (tmp_path / "x.txt").write_text("x\n7\n8\n9\n")
    assert rows(read_text("1 2 3\n4 5 6\n", **keys))[2:4] == [[1, 9, 3], [3, 7, 4]]


def test_limits(read_text, read, refusal, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(limits.MAX_BYTES + 1)
    assert "the limit is 2 GiB" in refusal(read, "huge.csv").problem
    monkeypatch.setattr(limits, "MAX_SAMPLES", 2)
    assert "the limit is 2." in refusal(read_text, PLAIN).problem


def test_a_wrong_path(read_text, read, refusal):
    read_text(PLAIN)
    assert "Did you mean 'table.csv'" in refusal(read, "tabel.csv").remedy
    assert "not a regular file" in refusal(read, ".").problem
