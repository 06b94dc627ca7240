"""The mark on classes that a model file may hold."""

from typing import Any, ClassVar


class Stored:
    """A frozen dataclass, or an estimator, that a model file records by class and field names.

    Fields hold numbers, text, fractions, arrays, tuples, dicts, other `Stored` values and
    scikit-learn models. Those names are part of the file format: changing one in a released
    class needs a migration. Anything derived belongs in a `cached_property`, which is not saved.
    """

    classes: ClassVar[dict[str, type]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("polycover."):
            known = Stored.classes.setdefault(cls.__name__, cls)
            if known.__module__ != cls.__module__:
                raise TypeError(f"{known.__module__} already stores a class named {cls.__name__}.")
