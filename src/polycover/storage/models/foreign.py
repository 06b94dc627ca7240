"""Other libraries' models, stored by skops, which builds only the types it is told to trust."""

import io
import zipfile
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from polycover.core.checks import listed
from polycover.core.errors import InputError
from polycover.core.stored import Stored
from polycover.storage.models.archive import check_unpacked_size

_TREE = "sklearn.tree._tree.Tree"
_BOOSTED_TREE = "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor"
# Beside skops' own list. It leaves out the trees because a bad node index can crash the
# process, so `_check_trees` looks at every index.
_TREES = (_TREE, _BOOSTED_TREE)
# Plain settings and pure functions that everyday pipelines and searches hold.
_HARMLESS = {
    "functools": "partial",
    "numpy": "dtype",
    "sklearn.compose._column_transformer": "make_column_selector",
    "sklearn.feature_selection._mutual_info": "mutual_info_regression",
    "sklearn.feature_selection._univariate_selection": "f_classif f_regression r_regression",
    "sklearn.gaussian_process.kernels": "ConstantKernel DotProduct Exponentiation ExpSineSquared "
    "Matern Product RationalQuadratic RBF Sum WhiteKernel",
    "sklearn.metrics._regression": "mean_absolute_error mean_absolute_percentage_error "
    "mean_squared_error median_absolute_error r2_score root_mean_squared_error",
    "sklearn.metrics._scorer": "_MultimetricScorer _PassthroughScorer _Scorer",
    "sklearn.model_selection._split": "GroupKFold KFold LeaveOneOut RepeatedKFold ShuffleSplit "
    "StratifiedKFold TimeSeriesSplit",
    "sklearn.neural_network._stochastic_optimizers": "AdamOptimizer SGDOptimizer",
    "sklearn.utils._bunch": "Bunch",
    "sklearn.utils._metadata_requests": "MetadataRequest MethodMetadataRequest",
    "sklearn.utils.validation": "check_array",
}
_TRUSTED = (
    *_TREES,
    *(f"{module}.{name}" for module, names in _HARMLESS.items() for name in names.split()),
)


def dump_foreign(value: Any) -> bytes:
    import skops.io  # slow to import, and only needed here

    try:
        content: bytes = skops.io.dumps(value)
        types = skops.io.get_untrusted_types(data=content)
    except Exception as error:  # skops raises whatever an object's own hooks do
        raise InputError(
            f"A {type(value).__name__} cannot be stored without pickle ({error}). Use "
            "scikit-learn models, or keep this one with pickle where you trust the file."
        ) from error
    if any("<lambda>" in name or "<locals>" in name for name in types):
        raise InputError(
            "A lambda or nested function cannot be found again when the file is loaded. Define "
            "it with def at the top level of a module."
        )
    return content


def load_foreign(content: bytes, trusted: Collection[str]) -> Any:
    import skops.io

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked_size(archive, "A model in this file")
    own = [_full_name(kind) for kind in Stored.classes.values()]
    types = skops.io.get_untrusted_types(data=content)
    if unknown := [name for name in types if name not in (*_TRUSTED, *own, *trusted)]:
        raise InputError(
            f"The model file uses {listed(unknown, 20)}, which could run code when loaded. If you "
            f"trust where it came from, pass trusted={unknown!r} to load, or --trust with each "
            "name on the command line."
        )
    model = skops.io.loads(content, trusted=types)
    _check_trees(model, None, set())
    return model


def _full_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__name__}"


def _check_trees(value: Any, n_features: int | None, seen: set[tuple[int, int | None]]) -> None:
    """`n_features` is the width to which the nearest enclosing object holds its input."""
    if (id(value), n_features) in seen or isinstance(value, type):
        return
    seen.add((id(value), n_features))
    kind = _full_name(type(value))
    if kind == _TREE:
        if not 0 < value.node_count <= value.capacity:
            raise ValueError("a tree has no nodes, or more than it stores")
        inner = value.children_left != -1
        _check_nodes(inner, value.children_left, value.children_right, value.feature, n_features)
    elif kind == _BOOSTED_TREE:
        nodes = value.nodes
        inner = nodes["is_leaf"] == 0
        _check_nodes(inner, nodes["left"], nodes["right"], nodes["feature_idx"], n_features)
        by_category = nodes["bitset_idx"][inner & (nodes["is_categorical"] != 0)]
        if (by_category >= len(value.raw_left_cat_bitsets)).any():
            raise ValueError("a tree refers to categories that it lacks")
    else:
        if (state := getattr(value, "__dict__", None)) is not None:
            n_features = state.get("n_features_in_")
        if kind.startswith("sklearn.ensemble._gb."):
            _check_stages(value)
        for part in (*(state or {}).values(), *_items(value)):
            _check_trees(part, n_features, seen)


def _check_stages(boosting: Any) -> None:
    """Gradient boosting checks its input against the first tree alone."""
    trees = np.ravel(getattr(boosting, "estimators_", ()))
    if any(tree.n_features_in_ != boosting.n_features_in_ for tree in trees):
        raise ValueError("a tree expects other features than its ensemble")


def _items(value: Any) -> Collection[Any]:
    if isinstance(value, np.ndarray):
        return list(value.flat) if value.dtype == object else ()
    if isinstance(value, dict):
        return value.values()
    if isinstance(value, partial):
        return (value.func, *value.args, *value.keywords.values())
    return value if isinstance(value, list | tuple | set) else ()


def _check_nodes(inner: Any, left: Any, right: Any, feature: Any, n_features: int | None) -> None:
    parents, children = np.flatnonzero(inner), np.array([left[inner], right[inner]])
    in_order = ((parents < children) & (children < len(inner))).all()
    known = ((feature[inner] >= 0) & (feature[inner] < (n_features or 0))).all()
    if not (len(inner) and in_order and known):
        raise ValueError("a tree points outside itself")
