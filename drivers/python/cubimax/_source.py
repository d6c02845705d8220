"""What a caller gives as data: files, arrays or frames."""

import json
import os
from dataclasses import dataclass, field
from typing import Any

from cubimax import _frames as frames
from cubimax._arrays import Rows, labels_of, require_distinct, rows_of
from cubimax._options import READING, flag, scalar_text


@dataclass
class Source:
    """Files, or else splits in memory. With neither, a run's own files are meant."""

    path: str = ""
    splits: list[Rows] = field(default_factory=list)
    sharded: bool = False
    recipe: str = ""
    notes: list[str] = field(default_factory=list)


def is_path(data: object) -> bool:
    many = isinstance(data, list | tuple) and len(data) > 0
    return all(isinstance(part, str | os.PathLike) for part in (data if many else [data]))  # type: ignore[attr-defined]


def parts_of(data: Any, name: str) -> tuple[Any, Any]:
    """The features and the labels."""
    if isinstance(data, tuple):
        if len(data) != 2:
            raise ValueError(f"{name} is a tuple of {len(data)}. Give (features, labels).")
        return data
    if (
        isinstance(data, list)
        and len(data) == 2
        and len(getattr(data[0], "shape", ())) > len(getattr(data[1], "shape", [0]))
    ):
        return data[0], data[1]
    return data, None


class Reader:
    """Reads the splits of one call, each with the columns of the first or of a run's `recipe`."""

    def __init__(self, source: Source, label: Any, recipe: frames.Recipe | None, wants_labels: bool | None) -> None:
        self.source, self.label, self.wants_labels = source, label, wants_labels
        self.recipe = recipe if recipe and recipe["fields"] else None

    def add(self, data: Any, groups: Any, split: str, name: str) -> None:
        features, labels = parts_of(data, name)
        if frames.is_frame(features):
            features, labels, groups = self.from_frame(features, labels, groups)
        elif self.label is not None or isinstance(groups, str):
            raise TypeError("Only a frame has columns to name. Give (features, labels), and the groups as an array.")
        rows = rows_of(features, split, name if labels is None else f"{name}'s array of features")
        if self.wants_labels is not False:
            rows.labels = labels_of(labels, len(rows), f"{name}'s array of labels")
        if rows.labels is not None:
            require_distinct(rows.labels, name)
        rows.groups = labels_of(groups, len(rows), "groups" if name == "data" else "test_groups")
        self.source.splits.append(rows)

    def from_frame(self, frame: Any, labels: Any, groups: Any) -> tuple[Any, Any, Any]:
        label, notes = self.label, self.source.notes
        if labels is not None and label is not None:
            raise TypeError("label= names a column, and the labels are given beside the frame too. Drop one of them.")
        if labels is None and label is None:
            if self.recipe:
                known = [frames.find_column(frame, f["name"]) for f in self.recipe["fields"] if f["use"] == "label"]
                label = next((name for name in known if name in frame.columns), None)
            elif self.wants_labels is not False:
                label = frames.label_column(frame, bool(self.wants_labels), notes)
        grouping = groups if isinstance(groups, str) else None
        if label is not None:
            labels = frames.column_of(frame, label, "label")
        if grouping is not None:
            groups = frames.column_of(frame, grouping, "groups")
        self.recipe = self.recipe or frames.recipe_of(frame, label, grouping)
        if not self.source.splits:
            self.source.recipe = json.dumps(self.recipe)
        return frames.features_of(frame, self.recipe, [label, grouping], notes), labels, groups


def source_of(
    data: Any, options: dict[str, Any], wants_labels: bool | None, recipe: frames.Recipe | None = None
) -> Source:
    """Takes the options on arrays out of `options`. With `wants_labels` of None, the labels are optional."""
    own = {name: options.pop(name, None) for name in ("test", "label", "sharded")}
    if data is None or is_path(data):
        for name in (name for name, value in own.items() if value is not None and value is not False):
            raise TypeError(f"{name}= is for data in memory. Read a table with pandas, or run `cubimax import` on it.")
        paths = [] if data is None else data if isinstance(data, list | tuple) else [data]
        texts = [scalar_text("data", path) for path in paths]
        if not all(texts):
            raise ValueError("data is an empty path. Name a file.")
        return Source("|".join(texts))

    label = options.pop("labels", None) if own["label"] is None else own["label"]
    if label is not None and not isinstance(label, str | int):
        raise TypeError("label= names a frame's column. Give an array of labels as (features, labels).")
    groups, test_groups = options.pop("groups", None), options.pop("test_groups", None)
    for name in (name for name in READING - {"feature_scale"} if options.get(name) is not None):
        raise ValueError(f"{name} is for files, and the data is in memory. Drop it.")
    source = Source(sharded=own["sharded"] is not None and flag("sharded", own["sharded"]))
    reader = Reader(source, label, recipe, wants_labels)
    reader.add(data, groups, "train", "data")
    if is_path(own["test"]):
        raise TypeError("test= takes rows in memory. Give a file to the result's evaluate().")
    if own["test"] is not None:
        reader.add(
            own["test"], groups if test_groups is None and isinstance(groups, str) else test_groups, "test", "test"
        )
    elif test_groups is not None:
        raise ValueError("test_groups needs test rows. Give them as test=(features, labels).")
    if groups is not None:
        options["groups"] = "/train/groups"
    return source
