import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from lrx import limits
from lrx.config import load_config
from lrx.config.document import parse_document
from lrx.errors import InputError

TEXT = """\
# Größe in m
parameters: {mu: 0.8}
domain:
  x: [0, 1]
target: "max(x, mu)"
basis: [1, x]
"""


def read(text):
    return parse_document(text, "c.yaml")[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1e-4", 1e-4), ("1.0e4", 1e4), ("1D-3", 1e-3), ("-.5", -0.5), ("010", 10), ("10_000", 10000),
        ("no", "no"), ("on", "on"), ("y", "y"), ("TRUE", True), ("1:30", "1:30"),
        ("2024-01-02", "2024-01-02"),
        ("'1'", "1"), ("~", None), ("{no: 1, on: 2, 3: 4}", {"no": 1, "on": 2, "3": 4}),
        ("{file: 007}", {"file": "007"}), ("[“max(t, x)”, ‘t’]", ["max(t, x)", "t"]),
        ("{file: Ada’s “best” run.csv}", {"file": "Ada’s “best” run.csv"}),
    ],
)  # fmt: skip
def test_values_read_as_they_are_meant(text, expected):
    found = read(f"key: {text}")["key"]
    assert found == expected and type(found) is type(expected)


def test_variables_named_like_booleans():
    experiment = load_config(read("domain: {no: [0, 1], on: [0, 1e1]}\ntarget: no*on\nbasis: on")).experiment()
    assert experiment.domain == {"no": (0, 1), "on": (0, 10)}


def test_own_keys_win_over_merged_ones():
    assert read("a: &a {x: 1, y: 2}\nb: {y: 3, <<: *a}")["b"] == {"x": 1, "y": 3}


@pytest.mark.parametrize(
    "saved",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n", "\n    ", "\u2028")),
        TEXT.replace("  x", "\tx").replace(": ", ":\t").encode(),
        TEXT.replace(" ", "\xa0").encode(),
        f"```yaml\n{TEXT}```\n".encode(),
        f"---\n{TEXT}...\n\x1a".encode(),
        json.dumps(yaml.safe_load(TEXT), indent="\t").encode(),
    ],
    ids=lambda _: "",
)
def test_files_as_editors_save_them(saved, tmp_path):
    (tmp_path / "c.yaml").write_bytes(saved)
    assert load_config(tmp_path / "c.yaml").entries == yaml.safe_load(TEXT)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(9))


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("a: 1\nb: 2\na: 3", ["c.yaml, line 3: a", "repeated", "line 1"]),
        ("a: 1\nbasis: [1, max(t, x), t]", ["line 2: basis", "comma split", '"max(t, x)"']),
        ("a: {profile: where(xi > 0, xi, 0), count: 2}", ['"where(xi > 0, xi, 0)"']),
        ("parameters: {mu: 0,8}", ["decimals with a point"]),
        ("a: !!python/tuple [1]", ["tag", "not supported"]),
        ("a: [0, 1\nb: 2", ["line 1: a: [0, 1", "not valid YAML"]),
        ("a: 1\u2028b: 2\u2028c", ["line 3", "not valid YAML"]),
        ("a: *missing", ["undefined alias"]),
        ("a: \0", ["not YAML text"]),
        ("a: &a [*a]", ["20 levels"]),
        ("a: &a {<<: *a}", ["20 levels"]),
        pytest.param(BOMB, ["100,000 values"], id="aliases of lists"),
        pytest.param(f"a: &a {'x' * 19000}\nb: [{'*a, ' * 60}]", ["1,000,000 characters"], id="aliases of text"),
        pytest.param("a:\n" + "- " * 3000, ["nested too deeply"], id="deep"),
    ],
)
def test_refusals(text, parts):
    with pytest.raises(InputError) as caught:
        read(text)
    assert all(part in str(caught.value) for part in parts), caught.value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot be read"),
        ("", "no config"),
        ("1,2\n3,4", "no config"),
        ("#" * (limits.CONFIG_BYTES + 1), "larger"),
    ],
    ids=["absent", "empty", "data", "large"],
)
def test_files_that_are_no_config(content, message, tmp_path):
    if content is not None:
        (tmp_path / "c.yaml").write_text(content)
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / "c.yaml")


WORDS = st.sampled_from(["no", "on", "x", "sin(x)", "max(t, x)", "a: b", "1e-4x"])
SCALARS = st.integers(-(10**20), 10**20) | st.floats(allow_nan=False, allow_infinity=False) | st.booleans() | WORDS
TREES = st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(WORDS, inner), max_leaves=10)


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(TREES, st.booleans())
def test_what_yaml_and_json_write_is_read_back(tree, flow):
    assert read(yaml.safe_dump({"key": tree}, default_flow_style=flow)) == {"key": tree}
    assert read(json.dumps({"key": tree})) == {"key": tree}


@pytest.mark.parametrize("indent", ["\t\t", "\t  "])
def test_a_list_indented_with_tabs(indent):
    assert read(f"a:\n\t- b: 1\n{indent}c: 2") == {"a": [{"b": 1, "c": 2}]}
