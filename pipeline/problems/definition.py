"""A problem file as plain data, which can be hashed, stored and sent to a worker."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pipeline.config.shipped import SUFFIXES, group_files
from pipeline.config.textfile import stored_source
from pipeline.config.values import flag, known_keys, listed, mapping, number, plain, text
from pipeline.config.yamlfile import read_yaml
from pipeline.messages.errors import UserError, blame
from pipeline.problems.expression import NAME, normal_name
from pipeline.problems.measured import measured_values
from pipeline.problems.models.function import LIMIT_STATE
from pipeline.problems.models.spec import ModelSpec, read_function, read_model
from pipeline.problems.parameters import refuse_mistyped_numbers, stated_parameter
from sormcore.internal import (
    DATA_KEYS,
    DEPENDENCE,
    MODE_WORDS,
    ON_ERROR,
    Effort,
    brief,
    choice,
    lookup,
    suggestion,
)

_KEYS = (
    "name",
    "description",
    "parameters",
    "variables",
    *DEPENDENCE,
    "define",
    "model",
    "limit_state",
    "modes",
    "fails",
    "gradient",
    "on_error",
)
_LONGEST_NAME = 100
OBJECT = "python_object"  # in a stored config, the key of the digest of a `Problem` given from Python


@dataclass(frozen=True)
class Definition:
    """The contents of a problem file, before any expression is parsed or any code is run.

    `data` has the file's keys, and is what a store records. It holds a Python limit state as its `source`
    text, and a model's files as their digests.
    """

    data: dict[str, Any]
    lines: dict[tuple[str, ...], str] = field(default_factory=dict)  # keys -> file and line, for messages
    model: ModelSpec | None = None  # the files and settings of the `model`, or of a Python limit state
    gradient: ModelSpec | None = None  # the same for a Python gradient
    pickled: bytes | None = None  # the arguments of a `Problem` given from Python; never read from a store
    about: dict[str, str] = field(default_factory=dict)  # the file's `name` and `description`

    @property
    def has_model(self) -> bool:
        return "model" in self.data

    @property
    def on_error(self) -> str:
        return str(self.data.get("on_error", ON_ERROR[0]))

    @property
    def texts(self) -> dict[str, str]:
        """The parameters that are text. Only a model takes them, so the `Problem` does not list them."""
        return {name: value for name, value in self.data["parameters"].items() if isinstance(value, str)}

    def with_texts(self, parameters: Mapping[str, Any]) -> "Definition":
        """This definition with other values for its text parameters. The numbers among them are ignored."""
        texts = {name: value for name, value in parameters.items() if isinstance(value, str)}
        if not texts:
            return self
        return replace(self, data=self.data | {"parameters": self.data["parameters"] | texts})

    def parameter(self, given: str) -> str:
        """The standard spelling of a parameter's name. Raises `UserError` if there is no such parameter."""
        if (name := normal_name(given)) not in self.data["parameters"]:
            raise UserError(f"unknown parameter {name!r}; {suggestion(name, self.data['parameters'])}")
        return name

    def effort(self, variables: int, expensive: bool | None, method: str | None, **given: Any) -> Effort:
        """The options of a solve, with defaults for any that are None. A `model` is expensive by default."""
        usual = Effort.usual(variables, expensive, method, costly=self.has_model)
        if self.has_model and not usual.expensive:
            usual = replace(usual, target_error=Effort.usual(variables, True).target_error)
        return replace(usual, **{key: value for key, value in given.items() if value is not None})

    def place(self, *keys: str) -> str:
        file = next(
            (self.lines[keys[:k]] for k in range(len(keys), -1, -1) if keys[:k] in self.lines), "problem"
        )
        return f"{file}: {'.'.join(keys)}" if keys else file


def find_problem(name: str, folders: Sequence[Path] = ()) -> Path:
    """A file of that name wins over a shipped problem."""
    path = Path(name).expanduser()
    for candidate in (path, *(Path(f"{path}{suffix}") for suffix in SUFFIXES)):
        if candidate.is_file():
            return candidate
    shipped = group_files("problem", folders)
    found = lookup(name, shipped)
    if found is None:
        raise UserError(f"{name!r} is neither a file nor a shipped problem; {suggestion(path.stem, shipped)}")
    return shipped[found]


def stated_definition(given: Any, folders: Sequence[Path] = ()) -> Definition:
    """Read a problem from a shipped name, a path, or a mapping such as a stored config's `problem`."""
    if not isinstance(given, dict):
        return read_definition(find_problem(text("problem", given), folders))
    if OBJECT in given:
        raise UserError("this study's problem was a Python object; give it again, as the override `problem`")
    if runs_code(data := known_keys("problem", given, _KEYS)):
        raise UserError(
            "this study's problem has a program or Python code, and a store never runs code; add problem=FILE"
        )
    return standard_definition(data)


def read_definition(path: Path) -> Definition:
    document = read_yaml(path)
    for key in document.data:
        with blame(document.where(key)):
            known_keys("", {key: None}, _KEYS)
    with blame(str(path)):
        data = known_keys("", document.data, _KEYS)
    lines = {(): str(path)} | {
        (lookup(place[0], _KEYS) or "", *(normal_name(str(key)) for key in place[1:])): document.where(*place)
        for place in document.lines
        if len(place) <= 2
    }
    refuse_mistyped_numbers(document)
    model, folder, located = None, path.parent.resolve(), Definition(data, lines)
    if isinstance(state := data.get("limit_state"), dict):
        with blame(located.place("limit_state")):
            if data.get("model") is not None:
                raise ValueError("with a `model`, write it as an expression in the model's outputs")
            data["limit_state"], model = _python_limit_state(state, folder)
    elif data.get("model") is not None:
        with blame(located.place("model")):
            data["model"] = (model := read_model(data["model"], folder)).data
    gradient = None
    if _is_python_gradient(data):
        with blame(located.place("gradient")):
            gradient = read_function(
                known_keys("gradient", data["gradient"], ["python", "files"]), folder, []
            )
            data["gradient"] = {key: gradient.data[key] for key in ("python", "files")}
    about = {key: str(data[key]) for key in ("name", "description") if data.get(key) is not None}
    return replace(standard_definition(data, lines, path.parent), model=model, gradient=gradient, about=about)


def _is_python_gradient(data: dict[str, Any]) -> bool:
    """Whether `gradient` is {python: file:function}, and not the derivative by a variable named `python`.

    The colon tells them apart, since an expression can have one only inside an index.
    """
    if not isinstance(given := data.get("gradient"), dict):
        return False
    return ":" in str(given.get(lookup("python", map(str, given)), "")).split("[")[0]


def _python_limit_state(state: dict[str, Any], folder: Path) -> tuple[dict[str, Any], ModelSpec]:
    keys = known_keys("limit_state", state, ["python", "files"])
    model = read_function(keys, folder, outputs=[LIMIT_STATE])
    script, _, function = model.data["python"].rpartition(":")
    data = {
        "python": f"{Path(script).name}:{function}",
        "source": stored_source(model.bundle.contents[script], Path(script)),
    }
    # An empty `files` is left out, so that default store names stay those of the first release.
    return data | ({"files": model.data["files"]} if keys.get("files") else {}), model


def runs_code(data: dict[str, Any]) -> bool:
    """Whether the problem has a program or Python code. Code may come from a file, but never from a store."""
    return (
        isinstance(data.get("limit_state"), dict)
        or data.get("model") is not None
        or _is_python_gradient(data)
        or OBJECT in data
    )


def standard_definition(
    data: dict[str, Any], lines: dict[tuple[str, ...], str] | None = None, folder: Path = Path()
) -> Definition:
    """Check the names in a problem's data, and give them their standard spelling. No user code is run.

    A file of measured values is looked for in `folder`, and its values take its place.
    """
    located = Definition(data, lines or {})
    seen: dict[str, str] = {}

    def claim(name: str, key: str) -> None:
        if not _is_name(name):
            raise ValueError("a name is letters, digits and _, and does not start with a digit")
        if name in seen:
            raise ValueError(f"the name {name!r} is taken in {seen[name]}")
        seen[name] = key

    def section(key: str, convert: Callable[[str, Any], Any]) -> dict[str, Any]:
        with blame(located.place(key)):
            items = mapping(key, data.get(key)).items()
        result = {}
        for given, value in items:
            name = normal_name(given)
            with blame(located.place(key, name)):
                claim(name, key)
                result[name] = convert(name, value)
        return result

    standard: dict[str, Any] = {
        "parameters": (parameters := section("parameters", lambda _, value: stated_parameter(value))),
        "variables": section("variables", lambda _, value: _variable(value, parameters, folder)),
        "define": section("define", lambda _, value: _formula(value)),
    }
    for key in ("variables", "limit_state" if data.get("modes") is None else "modes"):
        if data.get(key) in (None, {}):
            raise UserError(f"{located.place()}: `{key}` is missing")
    for key in DEPENDENCE:
        # Keys that the first release lacked are left out when empty, which keeps the names of its stores.
        if data.get(key) or key == "correlation":
            with blame(located.place(key)):
                standard[key] = (
                    _copulas(data[key]) if key == "copulas" else _correlations(data.get(key) or [])
                )
    if data.get("modes") is not None or data.get("fails") is not None:
        standard |= _system(data, located)
    else:
        with blame(located.place("limit_state")):
            state = data["limit_state"]
            standard["limit_state"] = state if isinstance(state, dict) else str(_formula(state))
    if data.get("model") is not None:
        standard["model"] = data["model"]
        with blame(located.place("model", "outputs")):
            for name in data["model"]["outputs"]:
                claim(name, "model")
    if (gradient := data.get("gradient")) is not None:
        with blame(located.place("gradient")):
            given = mapping("gradient", gradient).items()
            python = _is_python_gradient(data)
            standard["gradient"] = (
                gradient if python else {normal_name(k): str(_formula(v)) for k, v in given}
            )
    with blame(located.place("on_error")):
        # The default is left out, which keeps the names of the first release's stores.
        if (on_error := choice("on_error", data.get("on_error") or ON_ERROR[0], ON_ERROR)) != ON_ERROR[0]:
            standard["on_error"] = on_error
    return Definition(standard, located.lines)


def _system(data: dict[str, Any], located: Definition) -> dict[str, Any]:
    """Read `modes` and `fails`. Modes have their own namespace, so a mode may share an output's name."""
    if data.get("modes") is None:
        raise UserError(f"{located.place('fails')}: it needs `modes`")
    for key in ("limit_state", "gradient"):
        if data.get(key) is not None:
            raise UserError(f"{located.place(key)}: a problem with `modes` has none")
    with blame(located.place("modes")):
        items = mapping("modes", data["modes"]).items()
    modes = {}
    for given, formula in items:
        with blame(located.place("modes", name := normal_name(given))):
            if not _is_name(name) or name.lower() in (*MODE_WORDS, "not") or name in modes:
                raise ValueError(
                    "a mode needs a name of its own: letters, digits and _, and no word of `fails`"
                )
            modes[name] = str(_formula(formula))
    if (fails := data.get("fails")) is None:
        return {"modes": modes}
    if not isinstance(fails, str):
        raise UserError(f"{located.place('fails')}: write it as text, such as  a or (b and c)")
    return {"modes": modes, "fails": " ".join(normal_name(re.sub("#.*", "", fails)).split())}


def _is_name(name: str) -> bool:
    return bool(NAME.fullmatch(name)) and len(name) <= _LONGEST_NAME


def _formula(value: Any) -> float | str:
    if isinstance(plain(value), str):
        return str(value).strip()
    if isinstance(value, dict | list) or value is None:
        raise ValueError(f"expected a number or an expression, not {brief(value)}")
    return number("the value", value)


def _variable(value: Any, parameters: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    if isinstance(plain(value), int | float):
        return {"distribution": "constant", "value": number("its value", value)}
    found: dict[str, Any] = {}
    for key, own in mapping("it", value).items():
        if lookup(key, DATA_KEYS):
            found[key] = measured_values(own, parameters, folder)
        elif lookup(key, ["predictive"]):
            found[key] = flag("predictive", own)
        else:
            found[key] = _formula(own) if own is None else _formulas(own)
    return found


def _formulas(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _formulas(item) for key, item in value.items()}
    return [*map(_formulas, value)] if isinstance(value, list) else None if value is None else _formula(value)


def _copulas(given: Any) -> list[Any]:
    return [_formulas(mapping("each copula", copula)) for copula in listed("copulas", given)]


def _correlations(rows: Any) -> list[list[Any]]:
    rows = [rows] if isinstance(rows, list) and rows and isinstance(rows[0], str) else rows
    if isinstance(rows, list) and all(isinstance(row, list) and row for row in rows):
        if rows and not isinstance(plain(rows[0][0]), str):
            return [[*map(_formula, row)] for row in rows]
        if all(len(row) == 3 for row in rows):
            return [[normal_name(str(a)), normal_name(str(b)), _formula(rho)] for a, b, rho in rows]
    raise ValueError("write each correlation as [name, name, value], with a decimal point; or give a matrix")
