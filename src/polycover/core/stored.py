"""The mark on classes that a model file may hold."""

from typing import Any

#: By name. A class is entered when its module is imported.
STORED_CLASSES: dict[str, type] = {}


class Stored:
    """A frozen dataclass, or an estimator, that a model file records by class and field names.

    Fields hold numbers, text, fractions, arrays, tuples, dicts, other `Stored` values and
    scikit-learn models. Those names are part of the file format: a new field needs a default, and
    any other change a migration. Anything derived belongs in a `cached_property`, which is not
    saved.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("polycover."):
            known = STORED_CLASSES.setdefault(cls.__name__, cls)
            if known.__module__ != cls.__module__:
                raise TypeError(f"{known.__module__} already stores a class named {cls.__name__}.")
