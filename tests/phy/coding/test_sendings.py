"""A slot's transport blocks in one call, against each block by itself."""

import numpy as np
import pytest

from hybd.phy.coding.decoder import decode_all
from hybd.phy.coding.encoder import encode_all
from hybd.phy.coding.harq import Receiver
from hybd.phy.coding.sendings import Sending
from hybd.phy.coding.slot import Grant, SlotLayout
from hybd.phy.coding.soft_bits import soft_words
from hybd.phy.coding.transport import TransportBlock

# Long blocks come before short ones, whose filler bits lie where the long ones had data.
BLOCKS = [
    TransportBlock(mcs, resource_elements=1500, layers=layers, rnti=user + 1)
    for user, (mcs, layers) in enumerate([(27, 2), (9, 1), (20, 2), (0, 1), (4, 3)])
]
BITS = [np.random.default_rng(b.size).integers(0, 2, b.size, np.uint8) for b in BLOCKS]
SCRAMBLING = np.concatenate([block._scrambling(block.layers) for block in BLOCKS])


def sendings(rv):
    return [Sending(b._code, rv, b.bits_per_symbol, b.layers, 1500 * b.layers) for b in BLOCKS]


@pytest.mark.parametrize("rv", [0, 2])
def test_blocks_are_encoded_together_as_they_are_alone(rv):
    labels = encode_all(sendings(rv), [np.packbits(each) for each in BITS], SCRAMBLING)
    alone = [
        block.encode(bits, rv).reshape(-1, block.bits_per_symbol)
        for block, bits in zip(BLOCKS, BITS, strict=True)
    ]
    wanted = [np.packbits(each, axis=1, bitorder="little").ravel() for each in alone]
    np.testing.assert_array_equal(labels, np.concatenate(wanted))


def test_a_block_that_fails_spoils_no_other_and_passes_once_it_is_combined():
    def words(rv, strengths):
        return np.concatenate(
            [
                soft_words(strength * (1 - 2.0 * block.encode(bits, rv)), block.bits_per_symbol)
                for block, bits, strength in zip(BLOCKS, BITS, strengths, strict=True)
            ]
        )

    first = decode_all(sendings(0), [None] * 5, words(0, [8, 8, 0, 8, 8]), SCRAMBLING, 20)
    assert [each.passed for each in first] == [True, True, False, True, True]
    earlier = [each.soft for each in first]
    second = decode_all(sendings(0), earlier, words(0, [0, 0, 8, 0, 0]), SCRAMBLING, 20)
    for found, bits in zip(second, BITS, strict=True):
        assert found.passed
        np.testing.assert_array_equal(np.unpackbits(found.payload), bits)


def test_sizes_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="should number"):
        encode_all(sendings(0), BITS, SCRAMBLING)
    with pytest.raises(ValueError, match="but 3 received"):
        decode_all(sendings(0), [None] * 5, np.zeros(3, np.uint64), SCRAMBLING, 20)


def test_soft_bits_are_dropped_when_their_block_comes_again_in_another_code():
    receiver, erased = Receiver(SlotLayout(600, 0, 1), 5), np.zeros(600, np.uint64)
    first = Grant(0, 7, 0, False, BLOCKS[0].table, 9, 1, [0], False, -1, 1, 0)
    assert receiver.receive_all([first], erased) == [None]
    assert len(receiver._kept) == 1
    assert receiver.receive_all([first._replace(mcs=4, attempt=1, last=True)], erased) == [None]
    assert not receiver._kept
