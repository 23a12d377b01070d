"""Tidies what a killed writer left, for tools that know nothing of the frame index."""

import os

from .frames import FRAMES, annotations
from .metadata import write_json
from .reader import Recording
from .stacks import is_being_written
from .stores import DATA, META, Folder


def repair(recordings: list[Recording]) -> int:
    """Cut each dataset after its last whole frame, and write its length and annotations.

    Only recordings that hybd began and never closed are touched, and they stay marked
    incomplete. Returns how many there were.
    """
    repaired = 0
    for recording in recordings:
        store, stream = recording.store, recording.stream
        if recording.complete or recording.info.samples is not None or recording.info.dataset:
            continue
        if not isinstance(store, Folder) or stream is None or store.size(stream + FRAMES) is None:
            continue
        data = store.path / (recording.name + DATA)
        if is_being_written(data):
            raise ValueError(f"{data} is still being recorded")
        with open(os.open(data, os.O_WRONLY | os.O_NOFOLLOW), "wb") as file:
            file.truncate(recording.samples * recording.vector_size)
        document = recording.document()
        document.pop("annotations", None)
        document["global"]["hybd:samples"] = recording.samples
        notes = annotations(store, stream, recording.samples)
        write_json(store.path / (recording.name + META), document, notes)
        repaired += 1
    return repaired
