"""Saving and loading."""

import warnings
from collections.abc import Collection
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import sklearn
from sklearn.exceptions import InconsistentVersionWarning

from polycover.core.errors import InputError, warn
from polycover.core.stored import Stored
from polycover.storage.models.archive import damaged, read_archive, write_archive
from polycover.storage.models.codec import Decoder, Encoder


def save(model: Any, path: str | PathLike[str]) -> None:
    """Write an estimator or a calibration to a model file.

    The file holds no pickle, and an interrupted write leaves an older file whole.
    """
    save_with_extras(model, path, {})


def load(path: str | PathLike[str], *, trusted: Collection[str] = ()) -> Any:
    """Read a model file, running no code from it.

    Parameters
    ----------
    path : str or path
    trusted : collection of str
        Full names of further types that may be built, such as your own model's class. Without
        them loading stops, and the error lists them.
    """
    return load_with_extras(path, trusted)[0]


def save_with_extras(model: Any, path: str | PathLike[str], extras: dict[str, Any]) -> None:
    """As `save`, with further values, such as how the command line read its table."""
    if not isinstance(model, Stored):
        raise InputError(
            f"save takes a polycover estimator or calibration first, not a {type(model).__name__}."
        )
    encoder = Encoder()
    manifest = {
        "written_with": {"polycover": _package().__version__, "scikit-learn": sklearn.__version__},
        "model": encoder.encode(model),
        "extras": encoder.encode(extras),
    }
    write_archive(Path(path), manifest, encoder.members)


def load_with_extras(
    path: str | PathLike[str], trusted: Collection[str] = ()
) -> tuple[Any, dict[str, Any]]:
    """As `load`, with the further values that were saved."""
    manifest, members = read_archive(Path(path))
    has_foreign_models = any(name.endswith(".skops") for name in members)
    _define_stored_classes()
    decoder = Decoder(members, [trusted] if isinstance(trusted, str) else trusted)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InconsistentVersionWarning)
            loaded = decoder.decode(manifest["model"]), decoder.decode(manifest["extras"])
        written_with = manifest["written_with"]["scikit-learn"]
    except InputError:
        raise
    except Exception as error:  # sealed, yet not what polycover writes; any step may object
        raise damaged(Path(path), f"{type(error).__name__}: {error}") from error
    if has_foreign_models and written_with.split(".")[:2] != sklearn.__version__.split(".")[:2]:
        warn(
            f"{path} was saved with scikit-learn {written_with}, and this is "
            f"{sklearn.__version__}, so its model may predict differently. Install that version, "
            "or check coverage on labelled rows."
        )
    return loaded


def _package() -> Any:
    return import_module("polycover")


def _define_stored_classes() -> None:
    """A class is known to `Stored` once its module is imported."""
    for name in _package().__all__:
        getattr(_package(), name)
    for private in ("models.given", "storage.tables"):
        import_module(f"polycover.{private}")
