"""YAML files checked against a pydantic model, with errors that name the key."""

import difflib
import logging
import re
from pathlib import Path
from typing import Annotated, Any, TypeVar

import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from streamstage.errors import UserError
from streamstage.files.text import read_text
from streamstage.stages import Stage

_MAX_NODES = 100_000
_MAX_DEPTH = 30
Model = TypeVar("Model", bound=BaseModel)


class Settings(BaseModel):
    """Frozen and strict about keys, but not about their case or about `-` for `_`."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        return cls.tidy_keys(data) if isinstance(data, dict) else data

    @classmethod
    def tidy_keys(cls, data: dict[Any, Any]) -> dict[str, Any]:
        tidy = {}
        for written, value in data.items():
            key = re.sub(r"[\s-]+", "_", str(written).strip().lower())
            if key not in cls.model_fields:
                close = difflib.get_close_matches(key, cls.model_fields, 1)
                hint = (
                    f"did you mean '{close[0]}'?"
                    if close
                    else f"known: {', '.join(cls.model_fields)}"
                )
                raise ValueError(f"unknown key '{written}' ({hint})")
            if key in tidy:
                raise ValueError(f"the key '{key}' is given twice")
            if value is not None or cls.model_fields[key].default is None:
                tidy[key] = value
        return tidy


class _Loader(yaml.SafeLoader):
    """Leaves scalars as text for pydantic to type, so `06:30`, `007` and `no` stay as written."""

    yaml_implicit_resolvers = {  # noqa: RUF012 - PyYAML's own class attribute
        first: [rule for rule in rules if rule[0].endswith((":null", ":merge"))]
        for first, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


def _check(root: yaml.Node) -> None:
    """Walk the document as aliases expand it, so that a bomb is refused before it is built."""
    stack, seen = [(root, 0)], 0
    while stack:
        node, depth = stack.pop()
        seen += 1
        if seen > _MAX_NODES or depth > _MAX_DEPTH:
            raise UserError("its aliases or nesting expand beyond any real configuration")
        if isinstance(node, yaml.SequenceNode):
            stack += [(child, depth + 1) for child in node.value]
        elif isinstance(node, yaml.MappingNode):
            keys = set()
            for key, child in node.value:
                stack += [(key, depth + 1), (child, depth + 1)]
                if isinstance(key, yaml.ScalarNode):
                    if key.value in keys:
                        line = key.start_mark.line + 1
                        raise UserError(f"line {line}: the key '{key.value}' is given twice")
                    keys.add(key.value)


def parse_yaml(text: str, origin: str) -> Any:
    """Tabs are forgiven. `origin` names the text in errors."""
    text = re.sub(r"(?m)[ \t]+$", "", text)
    text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(2), text)
    try:
        loader = _Loader(re.sub(r":\t+", ": ", text))
        root = loader.get_single_node()
        if root is None:
            return {}
        _check(root)
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise UserError(f"{origin}, line {line}: not valid YAML: {error.problem}") from error
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise UserError(f"{origin}: not valid YAML: {str(error).splitlines()[0]}") from error
    except UserError as error:
        raise UserError(f"{origin}: {error}") from error


def read_yaml(path: Path) -> Any:
    """The data of a file of up to 1 MB."""
    text = read_text(path, 1 << 20)
    if not text.strip():
        logging.getLogger(__name__).warning("%s is empty, so every default applies", path)
    return parse_yaml(text, str(path))


def validate(model: type[Model], data: Any, origin: str) -> Model:
    """Raises a UserError that names `origin` and the first key at fault."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in first["loc"]).lstrip(".")
        problem = first["msg"].removeprefix("Value error, ")
        if first["type"] in ("model_type", "dataclass_type"):
            problem = "expected lines of 'key: value'"
        if first["type"] == "too_long":
            problem = "it lists {actual_length:,}, and the limit is {max_length:,}"
            problem = problem.format(**{**first["ctx"], "actual_length": len(first["input"])})
        if isinstance(first["input"], str | int | float) and "token" not in key:
            problem += f" (found {str(first['input'])[:60]!r})"
        raise UserError(": ".join(part for part in (origin, key, problem) if part)) from error


Lower = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
AsList = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


def stage_spelling(value: Any) -> str:
    """A stage's usual name, from `r`, `wake` and the like."""
    name = str(value).strip().upper()
    return {"R": "REM", "WAKE": "W"}.get(name, name)


StageName = Annotated[Stage, BeforeValidator(stage_spelling)]
