"""A reading once its values are screened, and the site's weather is added."""

from dataclasses import dataclass

from pvedge.monitor.quantities import Output


@dataclass(slots=True)  # never changed, but `frozen` would triple the cost of making one
class PreparedReading:
    time: float
    seconds: float  # that it stands for
    step: float  # of the string or of its irradiance, whichever is slower
    values: dict[str, float]  # the sample's, which gain the expected fields
    measured: dict[str, float]  # from `quantities.complete`
    impossible: list[str]  # fields that were out of range, or far above any before
    own: Output | None
    is_withheld: bool  # its output was found to be false, and was taken out
