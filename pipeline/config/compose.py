"""Composition: the shipped defaults, a cluster, a study, and then the overrides."""

import re
from functools import partial
from pathlib import Path
from typing import Any, cast

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipeline.config.axes import RANGES
from pipeline.config.layers import merged
from pipeline.config.overrides import Overrides
from pipeline.config.shipped import SHIPPED, Sources
from pipeline.config.yamlfile import read_yaml
from pipeline.messages.errors import UserError


def compose(sources: Sources, overrides: Overrides, stored: dict[str, Any] | None = None) -> dict[str, Any]:
    """The merged config, with its interpolations still in it.

    A `stored` config takes the place of the defaults and the study. It keeps neither its store nor its
    cluster: a cluster's settings are shell commands and addresses, and a store is only data.
    """
    if overrides.groups or sources != Sources():
        from pipeline.config.groups import compose_files

        config = compose_files(sources, overrides.groups)
    else:
        # There is nothing to choose between, and starting Hydra takes longer than all the rest.
        config = read_yaml(SHIPPED / "config.yaml").data | {
            "cluster": read_yaml(SHIPPED / "cluster/local.yaml").data
        }
    problem = overrides.layer.get("problem")
    if isinstance(problem, str) and "study" not in overrides.groups and sources.study_file is None:
        config["name"] = inert(Path(problem).stem)
    if stored is not None:
        config = inert(stored) | {"store": None, "cluster": config["cluster"]}
    return cast(dict[str, Any], merged(config, overrides.layer))


def inert(value: Any) -> Any:
    """`value` with every `${` escaped, so that resolving leaves it as it is."""
    if isinstance(value, dict):
        return {key: inert(item) for key, item in value.items()}
    if isinstance(value, list):
        return [inert(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def _range(kind: str, *arguments: Any) -> dict[str, list[Any]]:
    """A range stays symbolic until its size has been checked."""
    return {kind: list(arguments)}


def resolve(config: dict[str, Any]) -> dict[str, Any]:
    for kind in RANGES:
        OmegaConf.register_new_resolver(kind, partial(_range, kind), replace=True)
    try:
        return cast(dict[str, Any], OmegaConf.to_container(OmegaConf.create(config), resolve=True))
    except (OmegaConfBaseException, RecursionError) as error:
        reason = str(error).strip().split("\n")[0]
        key = getattr(error, "full_key", None) or "the config"
        known = "${other.key}, ${oc.env:NAME}, ${linspace:start,stop,count} and ${geomspace:start,stop,count}"
        raise UserError(f"{key}: {reason}. A config can use {known}") from None
