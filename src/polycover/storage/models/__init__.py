"""Model files: a zip of JSON, arrays and skops blobs, from which no code is run."""

from polycover.storage.models.files import load, load_with_extras, save, save_with_extras

__all__ = ["load", "load_with_extras", "save", "save_with_extras"]
