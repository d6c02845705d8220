"""pandas frames as features, by a recipe like that of an imported CSV file."""

import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Recipe: TypeAlias = dict[str, Any]  # As in a run's schema
LABEL_NAMES = "label", "class", "target", "outcome", "y"
MOST_CATEGORIES = 1000


def is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def column_of(frame: Any, name: Any, purpose: str) -> Any:
    if list(frame.columns).count(name) != 1:
        raise ValueError(
            f"{purpose}: the frame has no single column {name!r}. Its columns are {list(frame.columns)[:20]}."
        )
    return frame[name]


def label_column(frame: Any, is_needed: bool, notes: list[str]) -> Any:
    """The name of the column that `cubimax import` would take, if the labels aren't named."""
    for name in frame.columns:
        if str(name).lower() in LABEL_NAMES:
            notes.append(f"The labels are the column {name!r}. label= names another.")
            return name
    if not is_needed:
        return None
    if frame.shape[1] < 2 or frame.iloc[:, -1].nunique() > min(20, len(frame) // 2):
        raise ValueError("The frame has no column that is plainly the label. Name it, as in label='outcome'.")
    notes.append(f"The labels are the last column, {frame.columns[-1]!r}. label= names another.")
    return frame.columns[-1]


def is_numeric(column: Any) -> bool:
    return column.dtype.kind in "biuf" or (column.dtype == object and column.infer_objects().dtype.kind in "biuf")


def category_name(value: Any) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def field_of(title: str, column: Any) -> dict[str, Any]:
    name = column.name
    if is_numeric(column):
        return {"name": title, "use": "number"}
    if column.dtype.kind != "O":
        raise TypeError(f"The column {name!r} holds {column.dtype}. Convert it to numbers, or drop it.")
    values = column.cat.categories if column.dtype.name == "category" else column.dropna().unique()
    categories = sorted({category_name(value) for value in values})
    if not 0 < len(categories) <= MOST_CATEGORIES:
        raise ValueError(f"The column {name!r} has {len(categories)} categories, of at most 1000. Convert or drop it.")
    return {"name": title, "use": "category", "categories": categories}


def are_positions(names: list[Any]) -> bool:
    """As in a frame that was made from an array."""
    return set(names) == set(range(len(names)))


def recipe_of(frame: Any, label: Any, groups: Any) -> Recipe:
    inputs = [name for name in frame.columns if name not in (label, groups)]
    is_nameless = inputs == list(range(len(inputs)))
    fields = [
        {"name": str(name), "use": "label" if name == label else "dropped"}
        if name is not None and name in (label, groups)
        else field_of("" if is_nameless else str(name), frame.iloc[:, k])
        for k, name in enumerate(frame.columns)
    ]
    fixed = {"separator": "", "decimal": "", "encoding": "", "same_class": [], "base_is_guessed": False}
    return {"fields": fields, "missing": "error", "keep_case": True, **fixed}


def inputs_of(recipe: Recipe) -> list[dict[str, Any]]:
    return [field for field in recipe["fields"] if field["use"] in ("number", "category")]


def find_column(frame: Any, name: str) -> Any:
    """Letter case counts only where it tells columns apart."""
    alike = [column for column in frame.columns if str(column).casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else name


def matched_columns(frame: Any, recipe: Recipe, spare: list[Any], notes: list[str]) -> list[Any]:
    """The frame's column for each input. `spare` names those that hold labels or groups."""
    inputs = inputs_of(recipe)
    others = [k for k, name in enumerate(frame.columns) if name not in spare]
    names = [field["name"] for field in inputs]
    given = [frame.columns[k] for k in others]
    if are_positions(given) and set(names) != set(map(str, given)):
        others.sort(key=lambda k: frame.columns[k])
    elif all(names) and list(map(str, given)) != names:
        known = {field["name"].casefold() for field in recipe["fields"]}
        if extra := [name for name in given if str(name).casefold() not in known]:
            notes.append(f"The columns {extra} are left out, as the training data lacks them.")
        return [column_of(frame, find_column(frame, name), "The training data's columns are needed") for name in names]
    if len(others) != len(inputs):
        raise ValueError(f"The frame has {len(others)} columns of features, and the training data {len(inputs)}.")
    return [frame.iloc[:, k] for k in others]


def encode(column: Any, field: dict[str, Any], recipe: Recipe, out: NDArray[Any], notes: list[str]) -> None:
    missing = column.isna().to_numpy()
    if missing.any() and recipe["missing"] not in ("mean", "zero"):
        place = f"The column {column.name!r}, row {missing.argmax()} (from 0)"
        raise ValueError(f"{place}: the value is missing. Fill it in with fillna(), or drop the row with dropna().")
    if field["use"] == "number":
        if not is_numeric(column) and not missing.all():
            raise TypeError(f"The column {column.name!r} holds {column.dtype}, and held numbers in training.")
        out[~missing, 0] = column[~missing].to_numpy(np.float64)
        out[missing, 0] = field.get("mean", 0) if recipe["missing"] == "mean" else 0
        return
    fold = str if recipe["keep_case"] else str.casefold
    known = {fold(name): k for k, name in enumerate(field["categories"])}
    codes, values = column.factorize()
    places = np.array([known.get(fold(category_name(value)), -1) for value in values] + [-1])[codes]
    out[places >= 0, places[places >= 0]] = 1
    if unseen := np.count_nonzero((places < 0) & ~missing):
        notes.append(f"The column {column.name!r} has {unseen} values that training lacked. They count as zero.")


def features_of(frame: Any, recipe: Recipe, spare: list[Any], notes: list[str]) -> NDArray[Any]:
    inputs, columns = inputs_of(recipe), matched_columns(frame, recipe, spare, notes)
    types = {column.dtype for column in columns}
    plain = all(field["use"] == "number" for field in inputs) and types in ({np.dtype("f8")}, {np.dtype("f4")})
    if plain and [column.name for column in columns] == list(frame.columns) and not frame.isna().any(axis=None):
        whole: NDArray[Any] = frame.to_numpy()
        return whole
    ends = np.cumsum([0] + [len(field.get("categories", [0])) for field in inputs])
    table = np.zeros((len(frame), ends[-1]), types.pop() if plain else np.float64)
    for k, (column, field) in enumerate(zip(columns, inputs, strict=True)):
        encode(column, field, recipe, table[:, ends[k] : ends[k + 1]], notes)
    return table
