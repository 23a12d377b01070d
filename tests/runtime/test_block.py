import numpy as np
import pytest
from sample_blocks import ANY_IN, ANY_OUT, Add, Count, Regroup, Weights, scale

from hybd import blocks
from hybd.runtime import (
    Block,
    Frame,
    GraphError,
    Stream,
    Tag,
    function_block,
    param,
    registry,
    run_block,
)
from hybd.runtime.registry import block_type
from hybd.runtime.stream.buffers import BufferPool

X = np.arange(12)[:, None]


class Gain(Block):
    factor: float = param("The factor.", default=1.0, gt=0)

    inputs = (Stream("in"),)
    outputs = (Stream("out"),)

    def work(self, x):
        return self.factor * x


def test_a_block_runs_without_sockets():
    outcome = run_block(Gain(factor=2), 1j * X, frame_length=5)
    assert [len(frame.data) for frame in outcome.frames["out"]] == [5, 5, 2]
    np.testing.assert_array_equal(outcome["out"], (2j * X).astype(np.complex64), strict=True)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"facter": 2}, r"Gain\.facter is not a key; did you mean Gain\.factor\?"),
        ({"factor": -1}, r"Gain\.factor = -1: should be greater than 0"),
        ({"factor": float("nan")}, "finite"),
        ({"factor": True}, "should not be true or false"),
        ({"factor": "much"}, "valid number"),
    ],
)
def test_a_bad_parameter_is_named(values, message):
    with pytest.raises(GraphError, match=message):
        Gain(**values)


def test_a_required_parameter_is_asked_for():
    with pytest.raises(GraphError, match=r"Regroup\.length is required"):
        Regroup()


def test_a_parameter_may_not_hide_a_method():
    with pytest.raises(GraphError, match="start cannot be a parameter"):
        type("Bad", (Block,), {"start": param("Where.")})


def test_a_type_name_is_taken_once():
    assert block_type("test_count") is Count
    with pytest.raises(GraphError, match="taken by sample_blocks"):
        function_block(name="test_count")(lambda x: x)


def test_a_users_type_wins_over_a_built_in_one(monkeypatch):
    monkeypatch.setattr(registry.BLOCK_TYPES, "own", {})
    mine = function_block(name="head")(lambda x: x)
    assert block_type("head") is registry.block_types()["head"] is mine
    assert block_type("head", prefer_built_in=True) is blocks.Head


def test_a_function_is_a_block_with_checked_parameters():
    np.testing.assert_array_equal(run_block(scale(factor=3), X)["out"], 3 * X)
    with pytest.raises(GraphError, match="valid integer"):
        scale(factor=0.5)


def test_a_list_is_one_output_and_not_several():
    np.testing.assert_array_equal(run_block(function_block(lambda x: x.tolist())(), X)["out"], X)


def test_a_function_may_change_width_and_type():
    power = function_block(width=1, dtype="float32")(lambda x: (abs(x) ** 2).sum(axis=1))
    assert run_block(power(), np.full((2, 3), 2j))["out"].tolist() == [[12], [12]]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: np.hstack([x, x]), r"is \(vectors, 1\), but it gave \(12, 2\)"),
        (lambda x: 1j * x, "is int64, but it gave complex128"),
        (lambda x: (x, x), "2 values for 1 stream outputs"),
        (lambda x: x.fill(0), "read-only"),
    ],
)
def test_a_wrong_output_is_named(function, message):
    with pytest.raises(ValueError, match=message):
        run_block(function_block(function)(), X)


def test_tags_follow_a_change_of_rate():
    frames = [Frame(X[:6], tags=(Tag(4, "a", 1),)), Frame(X[6:], 0, 0, 6, (Tag(8, "b", 2),))]
    halve = function_block(lambda x: x[::2])
    assert run_block(halve(), frames).tags("out") == [(2, "a", 1), (4, "b", 2)]


def test_a_tag_waits_for_the_next_output():
    frames = [Frame(X[:2], tags=(Tag(0, "a", 1),)), Frame(X[2:], offset=2)]
    assert run_block(Regroup(length=5), frames).tags("out") == [(0, "a", 1)]


def test_each_epoch_gets_its_own_message():
    weights = run_block(Weights(), frames=3, frames_per_epoch=1).messages["weights"]
    outcome = run_block(Add(), X, messages={"weights": weights}, frame_length=2, frames_per_epoch=2)
    np.testing.assert_array_equal(outcome["out"], X + 10 * (X // 4))


def test_frames_whose_weights_never_come_are_an_error():
    with pytest.raises(RuntimeError, match="ended before epoch 1"):
        run_block(
            Add(), X, messages={"weights": [{"value": 0}]}, frame_length=6, frames_per_epoch=1
        )


def test_draws_are_keyed_by_seed_name_and_frame():
    class Dice(Block):
        inputs, outputs = ANY_IN, ANY_OUT

        def work(self, x):
            return self.rng().integers(2**60, size=x.shape)

    def draws(seed, name):
        dice = Dice()
        dice.name = name
        return run_block(dice, X, frame_length=3, seed=seed)["out"].ravel().tolist()

    assert draws(1, "a") == draws(1, "a")
    assert len({*draws(1, "a"), *draws(2, "a"), *draws(1, "b")}) == 3 * len(X)


def test_a_buffer_is_reused_only_when_no_view_of_it_is_left():
    pool = BufferPool()
    view = pool.take((64, 4), np.complex64)[3:5]
    address = view.base.ctypes.data
    other = pool.take((64, 4), np.complex64)
    assert other.base.ctypes.data != address
    del view
    assert pool.take((64, 4), np.complex64).base.ctypes.data == address
