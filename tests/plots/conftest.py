from tests.report.example_fits import ax, saved, small, whales

__all__ = ["ax", "saved", "small", "whales"]
