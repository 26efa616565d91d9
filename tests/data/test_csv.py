"""Users' data in CSV files."""

import numpy as np
import pytest

import cosim
from cosim import InputError
from tests.data.files import everything, load
from tests.helpers import measured, save_data

X = np.float32([[row + 0.5, -row / 4] for row in range(15)])
KINDS = ["ant"] * 5 + ["bee"] * 5 + ["émeu"] * 5
Y = np.arange(15) // 5


def lines(header="width,height,kind", row="{a},{b},{kind}"):
    rows = [row.format(a=a, b=b, kind=KINDS[i], y=Y[i], i=i) for i, (a, b) in enumerate(X)]
    return "\n".join([header, *rows] if header else rows) + "\n"


@pytest.fixture
def read(tmp_path):
    def save_and_load(text, test=None, encoding="utf-8", **settings):
        (tmp_path / "data.csv").write_text(text, encoding, newline="")
        if test is not None:
            (tmp_path / "test.csv").write_text(test, encoding)
            settings["test_path"] = tmp_path / "test.csv"
        return load(tmp_path / "data.csv", **settings)

    return save_and_load


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (lines(), {}),
        (lines(), {"encoding": "utf-8-sig", "label": "KIND"}),
        (lines().replace("\n", "\r\n").replace(",", "\t"), {"encoding": "utf-16"}),
        (lines().replace(",", ";").replace(".", ","), {"encoding": "cp1252"}),
        ("Insects and birds\n\n" + lines().replace("\n", "\n\n"), {}),
        (lines(None), {}),
        (lines(None, "{y},{a},{b}"), {"label": 1}),
        (lines("a,Label,b", "{a},{y}.0,{b}"), {}),
        (lines(",a,b,kind", '{i},{a},{b},"{kind}"'), {}),
        (lines("Id,a,b,kind", "row{i},{a},{b},{kind}"), {}),
        (lines("a,b,note,n,kind", "{a},{b},fine,{i},{kind}"), {"ignore": ["note", 4]}),
    ],
)
def test_files_as_people_save_them(read, text, settings):
    data = read(text, text, **settings)
    for samples in (data.train, data.test):
        assert np.array_equal(everything(samples)[0], X) and np.array_equal(samples.labels, Y)


@pytest.mark.parametrize(("share", "each"), [(None, 1), ("40%", 2)])
def test_one_file_is_split_evenly_over_its_classes(read, share, each):
    data = read(lines(), test_share=share)
    assert np.bincount(data.test.labels).tolist() == [each] * 3
    x, y = map(np.concatenate, zip(everything(data.train), everything(data.test), strict=True))
    order = x[:, 0].argsort()
    assert np.array_equal(x[order], X) and np.array_equal(y[order], Y)
    assert sorted(data.train.labels) != data.train.labels.tolist()


def test_how_a_label_is_encoded_does_not_change_the_split(read):
    mixed = read(lines().replace("émeu", "e\u0301meu", 2))
    assert np.array_equal(mixed.test.features, read(lines()).test.features)


def test_a_stray_label_is_noted(read):
    assert "only once, so check their spelling: 'bea'" in read(lines() + "1,2,bea").notes[0]


def test_a_test_files_columns_are_matched_by_name(read):
    data = read(lines(), lines("kind,Height,width", "{kind},{b},{a}"))
    assert np.array_equal(data.test.features, X)


def test_a_csv_file_trains_as_the_same_archive_does(read, tmp_path):
    read(lines(), lines())
    scenario = {"network": [{"dense": {"units": 3}}], "training": {"epochs": 2, "batch_size": 4}}
    data = {"path": tmp_path / "data.csv", "test_path": tmp_path / "test.csv"}
    from_csv = cosim.run({**scenario, "data": data})
    from_npz = cosim.run({**scenario, "data": save_data(tmp_path / "data.npz", X, KINDS)})
    assert measured(from_csv) == measured(from_npz) == measured(cosim.run(from_csv.scenario))


NUMBERED = lines("a,b,label", "{a},{b},{y}")


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (lines().replace("\n3.5", "\n"), {}, r"data.csv:5: column 1 \('width'\): is blank"),
        (lines().replace("-0.75", "NaN"), {}, r"data.csv:5: column 2 .* NaN"),
        (lines().replace("-0.75", "3 cm"), {}, "data.csv:5: .* '3 cm' is not a number"),
        (lines().replace("-0.75,ant", "-0.75,"), {}, "data.csv:5: column 3 .* is not a label"),
        (NUMBERED.replace("-0.75,0", "-0.75,?"), {}, r"data.csv:5: .* '\?' is not a number"),
        (NUMBERED, {"label": "a"}, "data.csv:2: column 1 .* is not a label"),
        (lines("a,b,c", "{a},{b},{y}"), {}, "label: is needed"),
        (lines("a,b,label", "{a},red,{y}"), {}, r"\('b'\): holds text.*data.ignore"),
        (lines(), {"label": "kinds"}, "Did you mean 'kind'"),
        (lines(), {"label": 4}, "has 3 columns"),
        (lines(None), {"label": "kind"}, "has no header row"),
        (lines(), {"ignore": [1, 2]}, "no column but the labels"),
        (lines(), {"test_share": 0.01}, "too few"),
        (lines(), {"test": lines("width,depth,kind")}, "test.csv: needs one column 'height'"),
        (lines(), {"test": lines(None, "{a},{b}")}, "test.csv: has 2 columns, but data.csv has 3"),
        (lines(), {"test": lines(), "test_share": 0.5}, "Give only one"),
        ("width,height,kind\n", {}, "holds no rows"),
    ],
)
def test_what_is_wrong_is_named(read, text, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, **settings)
