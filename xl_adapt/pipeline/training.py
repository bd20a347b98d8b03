"""From a config to a tuned model folder."""

import os
from collections.abc import Mapping
from pathlib import Path

from xl_adapt.errors import InputError
from xl_adapt.methods.base import Resources
from xl_adapt.methods.registry import (
    BASELINE,
    METHODS,
    USUAL_JOINS,
    is_normalized,
    lack,
    parts_of,
    without_source,
)
from xl_adapt.pipeline.config import Config, load_config
from xl_adapt.pipeline.model import check_replaceable
from xl_adapt.pipeline.resources import build_resources
from xl_adapt.pipeline.tuning import tune
from xl_adapt.text.manifests import read_references


def train(
    config: str | os.PathLike[str],
    model_dir: str | os.PathLike[str],
    *,
    variables: Mapping[str, str] | None = None,
    num_jobs: int = 1,
) -> None:
    """Train what the config describes, tune it on the config's dev set, and save it.

    Args:
        config: A YAML file.
        model_dir: A new folder, an empty one, or an earlier model, which is replaced.
        variables: Values for ``${name}`` in the config's paths.
        num_jobs: How many threads tune.

    Example:
        ``train("conf/news.yaml", "exp/model", variables={"corpus_dir": "/data/news"})``
    """
    train_model(load_config(Path(config), variables), Path(model_dir), num_jobs)


def train_model(config: Config, model_dir: Path, num_jobs: int = 1) -> None:
    training = config.training
    # Whatever can be refused is refused before the long work.
    check_replaceable(model_dir)
    for path in training.files():
        if not path.exists():
            raise InputError(f"{config.path}: {path} does not exist; check the path")
    if training.dev:
        read_references(training.dev)
    named = [*(training.methods or METHODS), *training.pinned]
    resources = build_resources(
        training, {n for m in named for p in parts_of(m) for n in (*p.needs, *p.also_uses)}
    )
    names = _methods(config, resources)
    tune(resources, names, training, num_jobs).save(model_dir)


def _methods(config: Config, resources: Resources) -> list[str]:
    """The wanted methods with all that they lean on, in an order fit for tuning."""
    usual = [name for name in (*METHODS, *USUAL_JOINS) if not lack(name, resources)]
    if config.training.objective == "perplexity":
        usual = [name for name in usual if is_normalized(name)]
    wanted = config.training.methods or usual
    wanted = [*wanted, *config.training.pinned]
    for name in wanted:
        if problem := lack(name, resources):
            raise InputError(f"{config.path}: {problem}")
    wanted += [without_source(name, resources) for name in wanted]
    singles = {BASELINE, *(part.name for name in wanted for part in parts_of(name))}
    return list(dict.fromkeys([*(name for name in METHODS if name in singles), *wanted]))
