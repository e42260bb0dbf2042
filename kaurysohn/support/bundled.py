"""The configs and datasets that come with the package."""

from pathlib import Path


def bundled(folder: str) -> Path:
    """A wheel holds these folders inside the package; a checkout holds them beside it."""
    package = Path(__file__).parent.parent
    inside = package / "_bundled" / folder
    return inside if inside.is_dir() else package.parent / folder
