"""The release. One with a new stored format always gets a new number."""

__version__ = "0.3.0"
