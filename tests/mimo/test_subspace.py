"""The span of a hybrid array's samples."""

import numpy as np
import pytest

from hybd.mimo.subspace import AtBeams, Subspace


def noise(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2), "f").view("F")[..., 0]


FRAMES = [noise(20, 2) @ noise(2, 64), (noise(500, 3) * np.float32([1, 1, 1e-3])) @ noise(3, 64)]


def test_the_coordinates_give_the_frames_back_even_in_a_faint_beam():
    span = Subspace.around(FRAMES, 16)
    assert span.beams.shape == (64, 5)
    for frame, inputs in zip(FRAMES, span.coordinates(FRAMES), strict=True):
        assert np.linalg.norm(inputs @ span.beams.T - frame) < 1e-6 * np.linalg.norm(frame)


@pytest.mark.parametrize("error", [1e-2, np.nan])
def test_one_sample_outside_the_span_is_noticed(error):
    frame = FRAMES[1].copy()
    frame[7, 9] += error
    assert Subspace.around(FRAMES, 16).coordinates([frame]) is None


@pytest.mark.parametrize("scale", [1, 0, np.nan])
def test_noise_silence_and_nan_have_no_span(scale):
    assert Subspace.around([scale * noise(500, 64)], 16) is None


def test_a_span_leaves_four_directions_to_watch():
    fits, too_wide = ([noise(50, beams) @ noise(beams, 8)] for beams in (4, 5))
    assert Subspace.around(fits, 8).coordinates(fits)[0].shape == (50, 4)
    assert Subspace.around(too_wide, 8) is None
    with pytest.raises(ValueError, match="5 beams on 8 antennas leave 3"):
        Subspace(np.eye(8, 5))


def test_a_span_of_more_beams_than_the_first_look_shows_is_found():
    frames = [noise(500, 40) @ noise(40, 128)]
    assert Subspace.around(frames, 40).beams.shape == (128, 40)
    assert Subspace.around(frames, 39) is None


def test_a_search_in_vain_is_not_repeated_for_every_channel():
    at_beams, found = AtBeams(16), []
    for frame in [noise(500, 64), *[FRAMES[1]] * 17]:
        at_beams.renew(lambda beams: beams.shape[1])
        found.append((at_beams.narrow([frame], may_search=True) or [None])[0])
    assert found == [None] * 16 + [3, 3]


def test_silence_lies_in_any_span_but_samples_too_faint_to_check_do_not():
    span = Subspace.around(FRAMES, 16)
    assert not span.coordinates([0 * FRAMES[1]])[0].any()
    assert span.coordinates([np.float32(1e-25) * noise(500, 64)]) is None


def test_a_quiet_vector_outside_the_span_is_noticed_among_loud_ones():
    frame = FRAMES[1].copy()
    frame[7] = np.float32(1e-7) * noise(64)
    assert Subspace.around(FRAMES, 16).coordinates([frame]) is None
