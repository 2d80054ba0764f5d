"""What every test of the method must say about itself."""

from typing import ClassVar

from dsel._kernel.max_t import Statistic


class SignificanceTest(Statistic):
    """A statistic that the kernel computes, with the word by which a step reports it."""

    finds: ClassVar[str] = "pattern"  # what `Step.test` says if this test has admitted the pick
