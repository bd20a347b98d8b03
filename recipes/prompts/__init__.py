"""Real English speech, French side text, and nothing but Debian packages to get them from."""

from functools import partial
from pathlib import Path

from recipes import debian
from recipes.prompts.prepare import PACKAGES, SPLITS, prepare
from xl_adapt.errors import InputError
from xl_adapt.pipeline.experiment import Experiment, RecipeOptions
from xl_adapt.pipeline.stages import Stage


def plan(options: RecipeOptions) -> tuple[Experiment, list[Stage]]:
    if options.condition:
        raise InputError("the prompts recipe has no conditions; leave out --condition")
    experiment = options.experiment("prompts")
    corpus, data = options.corpus_dir or options.root / "download", experiment.folder / "data"

    def debs() -> dict[str, Path]:
        found = debian.present(PACKAGES, corpus)
        if missing := [name for name in PACKAGES if name not in found]:
            raise InputError(f"{corpus}: no .deb file of {missing[0]}; start at --stage 0")
        return found

    def present() -> list[Path]:
        return list(debian.present(PACKAGES, corpus).values())

    scripts = sorted(Path(__file__).parents[1].rglob("*.py"))
    cuts = {split: data / f"cuts_{split}.jsonl.gz" for split in SPLITS}
    return experiment, [
        Stage(0, "Download", partial(debian.download, PACKAGES, corpus), list, present, corpus),
        Stage(
            1,
            "Prepare the data",
            lambda: prepare(debs(), data),
            lambda: [*debs().values(), *scripts],
            lambda: [data],
            data,  # cuts name their audio by its full path
        ),
        experiment.first_pass_stage(cuts, data / "audio"),
    ]
