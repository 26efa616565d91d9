"""The quick passes over tensors give what PyTorch's own would."""

import pytest

from tests.torch.models import torch

bulk = pytest.importorskip("cosim.torch.bulk")


@pytest.mark.parametrize(
    "shape", [(2, 64, 32, 32), (3, 67, 19, 23), (1, 3, 160, 150), (2, 5, 4, 3)]
)
def test_channels_move_first_and_last(shape):
    images = torch.randn(shape)
    for source in (images.permute(0, 2, 3, 1), images.to(memory_format=torch.channels_last)):
        assert bulk.copy_into(torch.full(source.shape, torch.nan), source).equal(source)


@pytest.mark.parametrize("size", [100, 1 << 20])
def test_a_fingerprint_notices_one_bit_and_a_swap(size):
    weights = torch.randn(size)
    nudged, swapped = weights.clone(), weights.clone()
    nudged[-1] = torch.nextafter(weights[-1], torch.tensor(9.0))
    swapped[[3, 70]] = weights[[70, 3]]
    found = [bulk.fingerprint(own) for own in (weights, weights.clone(), nudged, swapped)]
    assert found[0] == found[1] and len({*found}) == 3


def test_pytorch_gets_its_threads_back_after_an_error():
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        with pytest.raises(KeyError), bulk.serial_torch():
            assert torch.get_num_threads() == 1
            raise KeyError
        assert torch.get_num_threads() == 3
    finally:
        torch.set_num_threads(before)
