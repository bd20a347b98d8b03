"""Rescoring in array jobs: each shard notes its stories, and a merge writes the outputs."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from xl_adapt.errors import InputError
from xl_adapt.pipeline.journal import Journal, digest
from xl_adapt.pipeline.outcomes import conclude, write_outcomes
from xl_adapt.progress import progress
from xl_adapt.storage import damaged, load_json, save_json
from xl_adapt.text.manifests import Stories, Utterance


class Shard(NamedTuple):
    number: int  # from 1, as in Kaldi's JOB=1:N
    total: int

    @classmethod
    def from_text(cls, text: str) -> "Shard":
        found = re.fullmatch(r"([0-9]{1,6})/([0-9]{1,6})", text)
        if not found or not 1 <= int(found[1]) <= int(found[2]):
            raise InputError(f"the shard is {text!r}; write I/N, with I from 1 to N")
        return cls(int(found[1]), int(found[2]))

    def path(self, out_dir: Path, suffix: str) -> Path:
        return out_dir / "shards" / f"{self.number}-of-{self.total}.{suffix}"

    def finish(self, out_dir: Path, job: dict[str, Any], keys: dict[str, str]) -> None:
        """``job`` is the same for all shards; ``keys`` are the journal's, by ``story_name``."""
        save_json(self.path(out_dir, "json"), {"version": 1, "job": job, "stories": keys})


def story_name(utterances: Sequence[Utterance]) -> str:
    """Tells a story from the same one in a changed manifest."""
    return digest([(u.id, u.hypothesis, u.source_text, u.lattice.key) for u in utterances])


def merge(manifest: Path, folders: Sequence[Path], out_dir: Path) -> dict[str, Any]:
    """Write what one run over the whole manifest would have, from the shards in ``folders``."""
    lists = [path for folder in folders for path in sorted(folder.glob("shards/*-of-*.json"))]
    if not lists:
        raise InputError(f"{folders[0]}: no finished shards; run rescore with --shard I/N first")
    with ExitStack() as stack:
        job, places = None, {}
        for path in lists:
            done = load_json(path)
            if not isinstance(done, dict) or done.get("version") != 1:
                raise damaged(path, "it lists no stories")
            if done["job"] != (job := job or done["job"]):
                raise InputError(f"{path}: its model or options differ from {lists[0]}; redo it")
            journal = stack.enter_context(Journal(path.with_suffix(".journal")))
            places.update(
                {name: (journal, key) for name, key in done["stories"].items() if key in journal}
            )

        def outcomes() -> Iterator[Any]:
            for story in progress(Stories(manifest), "Merging", "stories"):
                if (name := story_name(story)) not in places:
                    raise InputError(
                        f"{manifest}: no shard has the story {story[0].story!r}; "
                        "run every shard to its end, on this manifest"
                    )
                yield places[name][0].get(places[name][1])

        assert job is not None
        table = Path(job["words"]) if job["words"] else None
        summary = write_outcomes(manifest, out_dir, outcomes(), table, job["form"])
    conclude(summary := {**summary, "lexicon_coverage": job["lexicon_coverage"]}, out_dir)
    return summary
