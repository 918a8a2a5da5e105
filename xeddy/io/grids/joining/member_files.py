"""Tells which files belong to which member, by the members' labels in the files and by the files' paths.

A *piece* is one file, as `pieces.py` prepares it. `flow_names` are the variables that could hold the flow.
"""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xeddy.errors import InputError, quote_names
from xeddy.io.files import natural_order
from xeddy.io.grids import conventions
from xeddy.io.grids.joining.pieces import FilePiece


@dataclass(frozen=True, eq=False)
class MemberFiles:
    """The files of one member, or of several members that share their files."""

    path_label: str  # the part of the paths that names the member, or "" if the paths name none
    file_labels: tuple[Hashable, ...] | None  # the members' labels in the files, if they have any
    pieces: list[FilePiece]

    @property
    def title(self) -> str:
        """What messages call the member. It is empty if nothing names it."""
        return self.path_label or ", ".join(str(label) for label in self.file_labels or ())

    def labels(self) -> list[Hashable]:
        """Return the label in the ensemble of each member in these files, such as 3, "opa1" or "opa1/3"."""
        within_files: Sequence[Hashable] = self.file_labels or range(self.pieces[0].ds.sizes.get("member", 1))
        if not self.path_label:
            return list(within_files)
        if len(within_files) == 1:
            return [self.path_label]
        return [f"{self.path_label}/{label}" for label in within_files]


def group_by_member(pieces: list[FilePiece], flow_names: set[Hashable], pattern: str | None) -> list[MemberFiles]:
    """Group the files by member, in the natural order of the members' names. `pattern` is `member_pattern=`."""
    path_labels = _guess_path_labels(pieces, flow_names) if pattern is None else _match_path_labels(pieces, pattern)
    groups = defaultdict(list)
    for piece, path_label in zip(pieces, path_labels):
        groups[path_label, piece.members].append(piece)
    members = [MemberFiles(path_label, file_labels, group) for (path_label, file_labels), group in groups.items()]
    return sorted(members, key=lambda member: natural_order(f"{member.path_label} {member.file_labels}"))


def member_coordinate(members: list[MemberFiles]) -> np.ndarray:
    """Return the labels of all members, and refuse files in which one label occurs twice."""
    labels = [label for member in members for label in member.labels()]
    if len(set(labels)) < len(labels):
        raise InputError(
            f"The files group the members {quote_names(dict.fromkeys(labels))} in different ways. Split them alike."
        )
    has_text = any(isinstance(label, str) for label in labels)
    return np.array(labels, object if has_text else None)


def _match_path_labels(pieces: list[FilePiece], pattern: str) -> list[str]:
    """Return what the user's pattern finds in each path: its first group, or else the whole match."""
    try:
        expression = re.compile(pattern)
    except re.error as error:
        raise InputError(f"member_pattern={pattern!r} is not a regular expression ({error}).") from error
    labels = []
    for piece in pieces:
        match = expression.search(piece.path)
        if match is None:
            raise InputError(f"member_pattern={pattern!r} is not found in '{piece.path}'. Adjust it.")
        labels.append(match[1] if expression.groups else match[0])
    return labels


def _guess_path_labels(pieces: list[FilePiece], flow_names: set[Hashable]) -> list[str]:
    """Return the part of each path that names its member, or "" for all if the paths do not tell members apart.

    Labels within the files come first, if they suffice. Next come usual names in the paths, such as "opa1" or "mem02".
    Last, if the files would otherwise hold a field twice at one time, come whichever words of the paths differ.
    """
    no_labels = [""] * len(pieces)
    files_name_members = len({piece.members for piece in pieces}) > 1
    if files_name_members and not _hold_a_field_twice(pieces, flow_names):
        return no_labels
    usual_names = [conventions.MEMBER_IN_PATH.findall(piece.path.lower()) for piece in pieces]
    labels = [names[-1] for names in usual_names] if all(usual_names) else []
    if len(set(labels)) < 2 and pieces[0].time is not None and _hold_a_field_twice(pieces, flow_names):
        labels = _differing_words(pieces)
    return labels if len(set(labels)) > 1 else no_labels


def _hold_a_field_twice(pieces: list[FilePiece], flow_names: set[Hashable]) -> bool:
    """Say whether a flow variable occurs twice for one time and member label. With no flow, any variable counts."""
    contents = []
    for piece in pieces:
        steps = [None] if piece.time is None else piece.time.values.tolist()
        names = [name for name in piece.fields if name in flow_names or not flow_names]
        contents += [(name, step, piece.members) for name in names for step in set(steps)]
    return len(set(contents)) < len(contents)


def _differing_words(pieces: list[FilePiece]) -> list[str]:
    """Return, for each path, its words that differ between files with the same variables and the same first time."""
    words_of_paths = [re.split(r"[^A-Za-z0-9]+", piece.path) for piece in pieces]
    if len({len(words) for words in words_of_paths}) > 1:
        # The paths cannot be compared word by word.
        folders = [Path(piece.path).parent.name for piece in pieces]
        return folders if len(set(folders)) > 1 else [Path(piece.path).stem for piece in pieces]
    first_with_contents: dict[Hashable, list[str]] = {}
    differing_positions = set()
    for piece, words in zip(pieces, words_of_paths):
        assert piece.time is not None
        first_words = first_with_contents.setdefault((piece.fields, piece.time.values.min()), words)
        differing_positions |= {position for position, word in enumerate(words) if word != first_words[position]}
    return ["_".join(words[position] for position in sorted(differing_positions)) for words in words_of_paths]
