"""Users' data in .npz archives and IDX files."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim import InputError
from cosim.data import idx, named
from cosim.training.plan import make_plan
from tests.data.files import everything, load, save_idx
from tests.helpers import save_data

RANDOM = np.random.default_rng(0)
X, Y = RANDOM.normal(0, 1, (6, 4)), np.array([2, 0, 1, 2, 0, 1])
IMAGES = RANDOM.integers(0, 256, (6, 5, 7), np.uint8)


@pytest.fixture
def npz(tmp_path):
    def read(x=X, y=Y, x_test=None, y_test=None, **settings):
        both = x if x_test is None else x_test, y if y_test is None else y_test
        return load(**save_data(tmp_path / "data.npz", x, y, *both), **settings)

    return read


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (Y[:, None], "0 1 2"),
        (Y.astype(float), "0 1 2"),
        (np.array([-1, 2, 10])[Y], "-1 2 10"),
        (np.array(["-1", "2", "10"])[Y], "-1 2 10"),
        (np.array(["ant", "bee ", "émeu"])[Y], "ant bee émeu"),
        (np.array([b"ant", b"bee", b"cat"])[Y], "ant bee cat"),
        (["\xe9", "a", "b", "e\u0301", "\uff41", "b"], "a b \xe9"),
        (np.eye(4)[Y], "0 1 2 3"),
        (np.eye(3, dtype=bool)[Y], "0 1 2"),
    ],
)
def test_labels_become_classes_in_order(npz, labels, names):
    data = npz(y=labels)
    assert (data.train.labels.tolist(), data.class_names) == (Y.tolist(), tuple(names.split()))


def test_classes_may_be_given(npz):
    assert npz(y=Y * 2, classes=7).test.labels.tolist() == (Y * 2).tolist()
    assert npz(classes=[2, 1, 0]).test.labels.tolist() == (2 - Y).tolist()


@pytest.mark.parametrize(
    ("stored", "settings", "shape", "first"),
    [
        ((), {}, (1,), False),
        ((5, 7), {}, (5, 7, 1), False),
        ((8, 8, 3), {}, (8, 8, 3), False),
        ((3, 8, 6), {}, (8, 6, 3), True),
        ((5, 8, 8), {}, (8, 8, 5), True),
        ((3, 8, 6), {"channels": "last"}, (3, 8, 6), False),
        ((3, 2, 2), {"channels": "first"}, (2, 2, 3), True),
        ((144,), {"shape": [3, 8, 6]}, (8, 6, 3), True),
        ((2, 3, 2, 2), {}, (2, 3, 2, 2), False),
    ],
)
def test_samples_are_given_channels_last(npz, stored, settings, shape, first):
    x = RANDOM.random((6, *stored), np.float32)
    features = everything(npz(x, **settings).train)[0]
    assert features.shape == (6, *shape) and features.flags.c_contiguous
    assert np.array_equal((np.moveaxis(features, -1, 1) if first else features).ravel(), x.ravel())


def test_normalisation_uses_the_training_samples_alone(npz):
    x, seen = X * [1, 10, 1e4, 1e-3] + 5, slice(4)
    by_range = (x - x[seen].min(0)) / np.ptp(x[seen], axis=0)
    for method, expected in [
        ("none", x),
        (None, by_range),
        ("range", by_range),
        ("standard", (x - x[seen].mean(0)) / x[seen].std(0)),
        ({"mean": 5, "std": [1, 10, 1e4, 1e-3]}, X),
    ]:
        data = npz(x, normalise=method, validation=2)
        assert everything(data.test)[0] == pytest.approx(expected, rel=1e-6)
        assert everything(data.validation)[0] == pytest.approx(expected[4:], rel=1e-6)
        assert bool(data.notes) == (method is None)


def test_bytes_are_scaled_before_they_are_normalised(npz):
    scaled = IMAGES[..., None] / 255
    found = everything(npz(IMAGES, normalise={"mean": 0.1, "std": 0.3}).test)[0]
    assert found == pytest.approx((scaled - 0.1) / 0.3, rel=1e-6)
    found = everything(npz(IMAGES, normalise="standard").test)[0]
    assert found == pytest.approx((scaled - scaled.mean()) / scaled.std(), rel=1e-6)


def test_a_class_without_training_samples_is_noted(npz):
    assert npz(train_limit=2).notes == (
        "These classes are tested, but have no training sample: 1.",
    )


def spoilt(array, value):
    array = array.astype(float)
    array[3] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x_test": spoilt(X, np.nan)}, "x_test has NaN.* in 1 of its samples, first at index 3"),
        ({"x": spoilt(X, -np.inf)}, "x_train has NaN, infinity"),
        ({"x": np.float16(spoilt(X, np.inf))}, "x_train has NaN.* index 3"),
        ({"x": spoilt(X, 1e300)}, "beyond float32"),
        ({"x": X[:0], "y": Y[:0]}, "(?s)x_train is empty.*x_test is empty"),
        ({"x": X.astype(str)}, "x_train holds <U32 values"),
        ({"x": X.astype(complex)}, "real numbers"),
        ({"x_test": X[:, :3]}, r"x_test has samples of shape \(3,\), but .* \(4,\)"),
        ({"x": IMAGES, "x_test": IMAGES / 1}, "only uint8 is divided by 255"),
        ({"y": Y[:5]}, r"y_train has shape \(5,\), but there are 6 samples"),
        ({"y": 3}, r"y_train has shape \(\)"),
        ({"y": spoilt(Y, np.nan)}, "y_train has the label 'nan' at index 3"),
        ({"y": Y / 2}, "label '0.5' at index 2"),
        ({"y": np.full((6, 2), 0.5)}, "not one-hot"),
        ({"y": Y.astype(object)}, "y_train holds Python objects, which are never unpickled"),
        ({"y": Y * 0}, "only the class '0'"),
        ({"y": ["cat", "Cat", "dog"] * 2}, "'Cat' and 'cat'"),
        ({"y": ["cat", "cat.", "dog"] * 2}, r"'cat' and 'cat\.'"),
        ({"y_test": ["a", "b"] * 3}, "y_test has no label in common"),
        ({"classes": 2}, "label '2', which is not among data.classes"),
        ({"classes": [0, 1, 2, 1]}, "twice"),
        ({"shape": [3, 2]}, "shape: holds 6 values, but a sample has 4"),
        ({"channels": "first"}, "channels: applies only to samples of three axes"),
        ({"normalise": {"mean": [1, 2]}}, "one for each of 4 channels"),
        ({"normalise": {"std": 0}}, "std above 0"),
        ({"label": 1}, "label: applies only to CSV"),
    ],
)
def test_what_is_wrong_is_named(npz, arguments, message):
    with pytest.raises(InputError, match=message):
        npz(**arguments)


def test_keys_may_have_capitals_and_missing_ones_are_named(tmp_path):
    np.savez(tmp_path / "a.npz", X_train=X, y_train=Y, X_test=X, y_test=Y)
    assert load(tmp_path / "a.npz").shape == (4,)
    np.savez(tmp_path / "a.npz", X, x_train=X, y_train=Y)
    with pytest.raises(InputError, match=r"has no x_test, y_test\. It holds .*arr_0"):
        load(tmp_path / "a.npz")


@given(st.floats(0, 1, exclude_max=True), st.integers(0, 255), st.booleans())
def test_a_damaged_archive_is_refused_or_read_right(tmp_path_factory, where, byte, cut):
    path = tmp_path_factory.mktemp("damaged") / "data.npz"
    np.savez_compressed(path, x_train=X, y_train=Y, x_test=X, y_test=Y)
    raw = bytearray(path.read_bytes())
    raw[int(where * len(raw)) : None if cut else int(where * len(raw)) + 1] = [byte]
    path.write_bytes(raw)
    try:
        assert np.array_equal(load(path).train.features, X)
    except InputError as error:
        assert str(path) in str(error)


@pytest.mark.parametrize(
    ("below", "names"),
    [
        ("", idx.FILES),
        ("raw", [f"{name}.gz" for name in idx.FILES]),
        ("KMNIST/raw", [name.replace("-idx", ".idx") for name in idx.FILES]),
        ("", [f"emnist-letters-{name.replace('t10k', 'test')}.gz" for name in idx.FILES]),
    ],
)
@pytest.mark.parametrize("x", [IMAGES, np.float32(IMAGES / 255)], ids=["bytes", "floats"])
def test_idx_layouts(tmp_path, below, names, x):
    save_idx(tmp_path / below, x, Y, names)
    for path in (tmp_path, tmp_path / below / names[0]):
        data = load(path)
        features, labels = everything(data.train)
        assert features[..., 0] == pytest.approx(IMAGES / 255)
        assert (labels.tolist(), len(data.test)) == (Y.tolist(), 2)


def test_named_sets_are_found_in_torchvisions_layout(tmp_path, monkeypatch):
    monkeypatch.setenv("COSIM_DATA_DIR", str(tmp_path))
    for name, folder in [("mnist", "MNIST"), ("fashion-mnist", "FashionMNIST")]:
        save_idx(tmp_path / folder / "raw", IMAGES, Y)
        assert named.find_local(name)[0].parent == tmp_path / folder / "raw"
    with pytest.raises(InputError, match="holds 2 data sets"):
        load(tmp_path)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.unlink(), "lacks t10k-images-idx3-ubyte"),
        (lambda path: path.write_bytes(path.read_bytes()[:-1]), "70 bytes, but 69 follow"),
        (lambda path: path.write_bytes(path.read_bytes() + b"0"), "but more follow"),
        (lambda path: path.write_bytes(b"<html>"), "is not an IDX file"),
        (lambda path: path.write_bytes(b"\x1f\x8b\x08"), "cannot be read"),
    ],
)
def test_bad_idx_files_are_named(tmp_path, damage, message):
    save_idx(tmp_path, IMAGES, Y)
    damage(tmp_path / idx.FILES[2])
    with pytest.raises(InputError, match=message):
        load(tmp_path)


def test_a_named_set_refuses_the_settings_of_a_file_unless_it_replaces_one(tmp_path):
    scenario = {"data": {"name": "mnist", "classes": 10}, "network": [{"dense": {"units": 10}}]}
    with pytest.raises(InputError, match=r"data\.classes: applies only to your own data"):
        make_plan(scenario)
    scenario["data"] = {"path": "digits.csv", "label": 1}
    assert make_plan(scenario, {"data.name": "mnist"}).design.scenario.data.label is None


@pytest.mark.parametrize(
    ("scale", "shift", "batch_size"), [(1, 0, 7), (1, -1, 1), (1e4, 1e5, 10), (1e-9, 0, 10)]
)
def test_the_hardware_learns_from_features_of_any_sign_and_size(tmp_path, scale, shift, batch_size):
    y = np.arange(64) % 3
    x = (3 * np.eye(3, 5)[y] + np.random.default_rng(0).normal(0, 0.3, (64, 5))) * scale + shift
    scenario = {
        "data": save_data(tmp_path / "data.npz", x, y),
        "network": [{"dense": {"units": 3}}],
        "training": {"epochs": 2 if batch_size == 1 else 6, "batch_size": batch_size},
    }
    assert (
        cosim.run(scenario, {"training.learning_rate": 0.2 if shift < 0 else 2}).accuracy.test > 0.9
    )
