"""Arguments and options that several commands take."""

from pathlib import Path

import click

PATH = click.Path(path_type=Path)
FOLDER = click.Path(path_type=Path, file_okay=False)
LATTICE_FORMAT = click.Choice(["k2", "kaldi", "kaldi-text", "slf", "nbest"])


def assignments(_context: click.Context, _option: object, given: tuple[str, ...]) -> dict[str, str]:
    for text in given:
        if "=" not in text:
            raise click.BadParameter(f"write {text!r} as NAME=VALUE")
    return dict(text.split("=", 1) for text in given)


num_jobs = click.option(
    "-j", "--num-jobs", type=click.IntRange(1), default=1, help="How many processes to use."
)
words = click.option(
    "--words",
    type=PATH,
    help="The lattices' words.txt, tokens.txt or bpe.model, if not beside them.",
)
variables = click.option(
    "--set",
    "variables",
    multiple=True,
    metavar="NAME=VALUE",
    callback=assignments,
    help="A value for ${NAME} in the config's paths.",
)
