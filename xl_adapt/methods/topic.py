"""The topic n-gram (Kim and Khudanpur 2003, section 4)."""

from functools import cached_property

from xl_adapt.methods.knobs import Settings
from xl_adapt.methods.mixture import Candidate, MixtureMethod


class Topic(MixtureMethod):
    """Mixes in the n-gram of the cluster that is most like the first pass."""

    name = "topic"
    needs = ("clusters",)

    def candidate(self, settings: Settings) -> Candidate | None:
        return self._candidate

    @cached_property
    def _candidate(self) -> Candidate | None:
        clusters = self.resources.clusters
        assert clusters is not None
        nearest = clusters.nearest(self.story.hypotheses)
        return None if nearest is None else self.weighed(clusters.models[nearest])
