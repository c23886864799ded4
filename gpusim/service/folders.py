"""The files in a detached job's folder, and its answer as stored there."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpusim.reports.inputs import InputRecord
from gpusim.storage import parse_versioned, read_bytes, write_whole

if TYPE_CHECKING:
    from gpusim.reports.tables import Tabular

REQUEST, CODE, STATUS, CHECKPOINT = "request.json", "code.pickle", "status.json", "checkpoint"
SOURCE = "source.json"  # What the page sent, with its logs, for a rerun with changes.
# A job that 0.1.0 finished has its answer only in its checkpoint.
ANSWERS = "answer.json", f"{CHECKPOINT}/checkpoint.json"
_ANSWER_FORMAT = 1


@dataclass(frozen=True)
class StoredAnswer:
    """An answer, with all else that its report shows."""

    answer: "Tabular"
    inputs: tuple[InputRecord, ...] = ()
    text: str | None = None
    command: str | None = None


def read(folder: Path, files: Sequence[str]) -> bytes:
    """The first of these files that is there."""
    paths = [folder / file for file in files]
    return read_bytes(next(filter(Path.exists, paths), paths[0]))


def save_answer(folder: Path, answer: "Tabular", request: Mapping[str, Any]) -> None:
    write_whole(folder / "result.json", json.dumps(answer.to_dict(), indent=2).encode())
    write_whole(folder / "result.csv", answer._csv().encode())
    facts = {key: request[key] for key in ("verb", "inputs", "text", "command") if key in request}
    stored = {"format": _ANSWER_FORMAT, "answer": answer._to_data(), **facts}
    write_whole(folder / ANSWERS[0], json.dumps(stored).encode())


def parse_answer(content: bytes, name: str) -> StoredAnswer:
    from gpusim.farm.checkpoint import parse_state
    from gpusim.jobs.verbs import VERBS, EstimateJob

    data = parse_versioned(content, _ANSWER_FORMAT, name)
    if "answer" not in data:
        data = {"answer": parse_state(content, name)["finished"]["result"]}
    answer = VERBS[data.get("verb", EstimateJob.verb)].stored_answer(data["answer"])
    inputs = tuple(InputRecord(**each) for each in data.get("inputs", ()))
    return StoredAnswer(answer, inputs, data.get("text"), data.get("command"))
