"""Whether a model fits its catalogue."""

from hmmcr.analysis.expected import event_intervals, least_probable, yearly_counts

__all__ = ["event_intervals", "least_probable", "yearly_counts"]
