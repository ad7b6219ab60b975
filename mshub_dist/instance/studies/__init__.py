"""Studies: a few assumptions that turn a network into an instance."""

from mshub_dist.instance.studies.files import read_study, write_study
from mshub_dist.instance.studies.generation import generate
from mshub_dist.instance.studies.study import Branch, Study

__all__ = ["Branch", "Study", "generate", "read_study", "write_study"]
