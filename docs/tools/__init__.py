"""What makes the generated parts of the manual. Start at `regenerate.py`."""

from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent
ROOT = DOCS.parent
