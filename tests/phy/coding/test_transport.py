"""Transport blocks against Sionna's and py3gpp's bits, the standard's formulas and white noise."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hybd.phy import TransportBlock
from hybd.phy.coding.code_blocks import LIFTING_SETS, lifted_edges
from hybd.phy.coding.scrambling import gold_sequence

DATA = Path(__file__).parents[2] / "data/nr"
CASES = json.loads((DATA / "transport-blocks.json").read_text())
CURVES = [
    point for path in sorted(DATA.glob("*bler.json")) for point in json.loads(path.read_text())
]
SETTINGS = "mcs", "table", "resource_elements", "layers", "rnti", "scrambling_id"


def block_of(case):
    return TransportBlock(**{key: case[key] for key in SETTINGS if key in case})


def random_bits(block, *batch, seed=0):
    return np.random.default_rng(seed).integers(0, 2, (*batch, block.size), np.uint8)


def clean(coded, size=6.0):
    return np.float32(size) * (1 - 2 * coded.astype(np.float32))


def noisy(block, coded, snr_db, seed=1):
    symbols, sinr = block.modulate(coded), 10 ** (snr_db / 10)
    noise = np.random.default_rng(seed).standard_normal((*symbols.shape, 2), np.float32)
    return block.demodulate(symbols + noise.view(np.complex64)[..., 0] / (2 * sinr) ** 0.5, sinr)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_reference_vectors_bit_for_bit(case):
    block, stored = block_of(case), np.load(DATA / "transport-blocks.npz")
    assert (block.size, block.coded_bits) == (case["size"], case["coded_bits"])
    bits = np.unpackbits(stored[f"{case['name']}_bits"])
    for rv in case["rvs"]:
        np.testing.assert_array_equal(
            block.encode(bits, rv), np.unpackbits(stored[f"{case['name']}_rv{rv}"])
        )
    decoded, passed = block.decode(clean(np.unpackbits(stored[f"{case['name']}_rv0"])))
    assert passed
    np.testing.assert_array_equal(decoded, bits)


def test_random_sizes_make_the_round_trip_at_every_mcs_and_most_lifting_sizes():
    rng, seen = np.random.default_rng(3), set()
    for table, count in ("qam64", 29), ("qam256", 28):
        for mcs in np.repeat(np.arange(count), 25):
            elements, layers = int(np.exp(rng.uniform(2.5, 8.5))), rng.integers(1, 5)
            try:
                block = TransportBlock(mcs, table=table, resource_elements=elements, layers=layers)
            except ValueError:
                assert elements * layers < 200
                continue
            bits = random_bits(block, seed=elements)
            decoded, passed = block.decode(clean(block.encode(bits), rng.choice([3, 20, np.inf])))
            assert passed, block
            np.testing.assert_array_equal(decoded, bits)
            seen.add(block.lifting_size)
    # The smallest block, of 24 bits, already needs Z = 7, and no size of the table leads to 9.
    assert seen >= {z for z in LIFTING_SETS if z >= 10} - {13, 17}


@pytest.mark.parametrize("graph", [1, 2])
def test_every_lifting_size_gives_codewords_of_its_graph_and_decodes_them(graph):
    from hybd.phy.coding.code_blocks import Code
    from hybd.phy.coding.decoder import SoftBuffer
    from hybd.phy.coding.encoder import encode

    information, columns = (22, 68) if graph == 1 else (10, 52)
    rng = np.random.default_rng(graph)
    for z in (z for z in LIFTING_SETS if information * z >= 24):
        filled = information * z // 8 * 8
        size = filled - (16 if filled <= 3840 else 24)
        code = Code(size, graph, z, 1, filled, information, columns)
        payload = rng.integers(0, 256, size // 8, np.uint8)
        plain = np.zeros(filled - 2 * z + (columns - information) * z, np.uint8)
        sent = encode(code, payload, 0, 1, 1, plain)
        word = np.concatenate([np.unpackbits(payload)[: 2 * z], sent])
        word = np.insert(word, filled, np.zeros(information * z - filled, np.uint8))
        checks = np.zeros((columns - information, z), np.uint8)
        for row, column, shift in lifted_edges(graph, z):
            checks[row] ^= np.roll(word[column * z : (column + 1) * z], -shift)
        assert not checks.any()
        soft = SoftBuffer(code)
        soft.add(clean(sent, 12).astype(np.int8).astype(np.uint64), 0, 1, 1, plain)
        decoded, passed = soft.decode(10)
        assert passed
        np.testing.assert_array_equal(decoded, payload)


def test_the_gold_sequence_follows_its_recurrence():
    x1, x2 = [1] + [0] * 30, [12345678 >> n & 1 for n in range(31)]
    for n in range(1600 + 5000):
        x1.append(x1[n + 3] ^ x1[n])
        x2.append(x2[n + 3] ^ x2[n + 2] ^ x2[n + 1] ^ x2[n])
    np.testing.assert_array_equal(gold_sequence(12345678, 5000), np.bitwise_xor(x1, x2)[1600:6600])


@pytest.mark.parametrize(
    ("mcs", "axis", "power"),
    [
        (0, lambda s: s[0], 2),
        (5, lambda s: s[0] * (2 - s[2]), 10),
        (11, lambda s: s[0] * (4 - s[2] * (2 - s[4])), 42),
        (20, lambda s: s[0] * (8 - s[2] * (4 - s[4] * (2 - s[6]))), 170),
    ],
)
def test_symbols_layers_and_llrs_follow_the_standards_formulas(mcs, axis, power):
    block = TransportBlock(mcs, resource_elements=600, layers=3)
    order = block.bits_per_symbol

    def mapped(bits):
        signs = 1 - 2.0 * bits.reshape(-1, order).T
        return (axis(signs) + 1j * axis(signs[1:])) / power**0.5

    coded = block.encode(random_bits(block))
    symbols = block.modulate(coded)
    for layer in range(3):
        np.testing.assert_allclose(symbols[:, layer], mapped(coded)[layer::3], atol=1e-6)
    labels = np.arange(2**order)[:, None] >> np.arange(order) & 1
    received = symbols + 0.1 - 0.2j
    likely = np.exp(-7 * abs(received.reshape(-1, 1) - mapped(labels)) ** 2)
    expected = np.log(likely @ (1 - labels) / (likely @ labels))
    np.testing.assert_allclose(block.demodulate(received, 7.0), expected.ravel(), atol=1e-3)


@pytest.mark.parametrize("point", CURVES, ids=lambda point: f"{point['table']}-{point['mcs']}")
def test_a_tenth_is_lost_within_a_fifth_of_a_decibel_of_sionna(point):
    block = block_of(point)
    bits = random_bits(block, 200)
    decoded, passed = block.decode(
        noisy(block, block.encode(bits), point["snr_db_at_10_percent"] + 0.2)
    )
    assert block.size == point["size"]
    assert passed.mean() >= 0.9
    np.testing.assert_array_equal(decoded[passed], bits[passed])


def test_no_wrong_block_passes_and_a_failure_is_a_wrong_block():
    block = TransportBlock(4, resource_elements=100)
    bits = random_bits(block, 4000)
    decoded, passed = block.decode(noisy(block, block.encode(bits), 2.7))
    right = (decoded == bits).all(axis=1)
    assert 0.2 < passed.mean() < 0.9
    assert right[passed].all()
    assert right[~passed].mean() < 0.02


@pytest.mark.parametrize("elements", [200, 9000])
def test_knowing_nothing_does_not_pass_for_a_block_of_zeros(elements):
    block = TransportBlock(20, resource_elements=elements)
    zeros = np.zeros(block.size, np.uint8)
    assert block.decode(clean(block.encode(zeros)))[1]
    assert not block.decode(np.zeros(block.coded_bits))[1]
    assert not block.decode(clean(block.encode(zeros, 1)), rv=1)[1]


def test_further_redundancy_versions_gain_more_than_repeating_the_first():
    block = TransportBlock(24, resource_elements=500)
    bits = random_bits(block, 20)

    def passes(versions):
        llrs = [noisy(block, block.encode(bits, rv), 15, n) for n, rv in enumerate(versions)]
        return block.decode(np.stack(llrs, axis=1), rv=versions)[1].mean()

    assert (passes([0]), passes([0, 0]), passes([0, 2])) == (0, 0, 1)


def test_batch_axes_are_kept():
    block = TransportBlock(7, resource_elements=300)
    bits = random_bits(block, 2, 3)
    decoded, passed = block.decode(clean(block.encode(bits.astype(float))))
    assert passed.shape == (2, 3)
    np.testing.assert_array_equal(decoded, bits)
    assert block.decode(clean(block.encode(bits[:0])))[0].shape == (0, 3, block.size)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mcs": 28}, r'mcs = 28 is not in the table "qam256", which has 0 to 27'),
        ({"mcs": -1, "table": "qam64"}, "0 to 28"),
        ({"mcs": 2.5}, "mcs = 2.5"),
        ({"table": "qam1024"}, "qam1024"),
        ({"resource_elements": 10}, "resource_elements = 10 is too few"),
        ({"resource_elements": 10**9}, "from 1 to 1,048,576"),
        ({"layers": 5}, "layers = 5"),
        ({"rnti": 70000}, "rnti = 70000"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        TransportBlock(**{"mcs": 0, "resource_elements": 500} | settings)


def test_bad_arrays_are_named():
    block = TransportBlock(3, resource_elements=100)
    llrs = np.ones(block.coded_bits)
    llrs[17] = np.nan
    for call, message in [
        (lambda: block.decode(llrs), "NaN, first at bit 17"),
        (lambda: block.decode(llrs[1:]), r"axes \(200,\)"),
        (lambda: block.decode(llrs + 0j), "must be real"),
        (lambda: block.decode(np.ones(200), rv=4), "rv = 4"),
        (lambda: block.decode(np.ones(200), iterations=0), "iterations = 0"),
        (lambda: block.encode(np.full(block.size, 2)), "only 0 and 1"),
        (lambda: block.encode(np.zeros(5)), f"{block.size} bits"),
        (lambda: block.demodulate(np.zeros((100, 1)), -3), "not in dB"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


DIGEST = """
import hashlib, numpy as np
from hybd.phy import TransportBlock
rng, digest = np.random.default_rng(0), hashlib.sha256()
for mcs, elements in (1, 150), (4, 2100), (9, 7000):
    block = TransportBlock(mcs, resource_elements=elements)
    coded = block.encode(rng.integers(0, 2, (8, block.size)))
    noise = rng.normal(size=coded.shape) * np.linspace(1, 5, 8)[:, None]
    bits, passed = block.decode(3 - 6.0 * coded + noise)
    assert passed.any() and not passed.all()
    digest.update(coded.tobytes() + bits.tobytes() + passed.tobytes())
print(digest.hexdigest())
"""


def test_every_processor_decodes_alike_even_where_it_fails():
    plain = {"NUMBA_CPU_NAME": "generic"}
    results = {
        subprocess.check_output([sys.executable, "-c", DIGEST], env=os.environ | variables)
        for variables in ({}, plain)
    }
    assert len(results) == 1


# The sizes are those of py3gpp's nrTBS. The first is NR's largest transport block.
@pytest.mark.parametrize(
    ("mcs", "blocks", "each", "layers", "size"),
    [
        (27, 273, 168, 4, 1277992),
        (14, 66, 168, 2, 73776),
        (14, 66, 144, 2, 67584),
        (9, 6, 162, 1, 2280),
    ],
)
def test_at_most_156_elements_of_a_resource_block_count(mcs, blocks, each, layers, size):
    block = TransportBlock(
        mcs, resource_elements=blocks * each, layers=layers, resource_blocks=blocks
    )
    assert (block.size, block.coded_bits) == (size, blocks * each * layers * block.bits_per_symbol)


def test_elements_must_fit_their_resource_blocks():
    with pytest.raises(ValueError, match="resource_blocks = 6 must be a whole number from 7"):
        TransportBlock(9, resource_elements=6 * 168 + 1, resource_blocks=6)
