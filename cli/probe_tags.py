"""Prints what `probe` makes of an ATS's tags."""

from typing import TYPE_CHECKING, Any

from metropace.cli.common import print_table
from metropace.railway.units import KM_H_PER_M_S

if TYPE_CHECKING:
    from metropace.adapters.tags.survey import TagResult, TagSurvey, TrainResult

FAULTS_OF_A_ROW = 3  # a wrong pattern fails for each of its forty tags


def tags_as_json(survey: "TagSurvey") -> dict[str, Any]:
    return {
        "listed": survey.listed,
        "trains": [
            {**train._asdict(), "tags": [tag._asdict() for tag in train.tags]} for train in survey.trains
        ],
        "standing": [tag._asdict() for tag in survey.standing],
        "faults": [tag._asdict() for tag in survey.faults],
    }


def show_tags(survey: "TagSurvey") -> None:
    if survey.trains:
        rows = [[train.train, _raw_values(train), _meaning(train)] for train in survey.trains]
        print_table(("train", "its tags", "their meaning"), rows, left=3)
        print()
    for tag in survey.standing:
        print(_printable(f"not neutral: {_name(tag)} holds {tag.raw!r}"))
    by_row: dict[str, list[TagResult]] = {}
    for tag in survey.faults:
        by_row.setdefault(f"{tag.file}:{tag.line}", []).append(tag)
    for row, tags in by_row.items():
        for tag in tags[:FAULTS_OF_A_ROW]:
            print(_printable(f"failed: {row}: {_name(tag)}: {tag.error}"))
        if len(tags) > FAULTS_OF_A_ROW:
            print(_printable(f"failed: {row}: and {len(tags) - FAULTS_OF_A_ROW} more of this row's tags"))
    print(f"{survey.listed - len(survey.faults)} of {survey.listed} ATS tags are sound")


def _name(tag: "TagResult") -> str:
    return f"the {tag.signal} of {tag.by} {tag.member}" if tag.member else f"the {tag.signal}"


def _raw_values(train: "TrainResult") -> str:
    by_member: dict[str, list[str]] = {}
    for tag in train.tags:
        raw = "?" if tag.raw is None else f"{tag.raw!r:.40}"
        by_member.setdefault(f"{tag.by} {tag.member}", []).append(f"{tag.signal}={raw}")
    return "; ".join(f"{member}: {' '.join(values)}" for member, values in by_member.items())


def _meaning(train: "TrainResult") -> str:
    if not train.usable or train.position_m is None:
        return "not usable"
    parts = [f"block {train.block}" if train.block else f"{train.position_m:.0f} m", f"track {train.track}"]
    if train.stops:
        parts.append(f"at {' or '.join(train.stops)}")
    if train.trip:
        parts.append(f"trip {train.trip}")
    if train.speed_m_s is not None:
        parts.append(f"{train.speed_m_s * KM_H_PER_M_S:.0f} km/h")
    if train.berthed:
        parts.append("berthed")
    if train.ready:
        parts.append("ready")
    return ", ".join(parts)


def _printable(text: str) -> str:
    """The text may hold a server's words."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
