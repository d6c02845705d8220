"""The built-in problems as scikit-learn estimators. Each fit runs in its own process alone, also under mpirun."""

from __future__ import annotations

import numbers
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

try:
    from scipy.special import softmax
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.multiclass import check_classification_targets, type_of_target
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("cubimax.estimators needs scikit-learn 1.6 or later: pip install 'scikit-learn>=1.6'") from error

from cubimax._solve import solve

__all__ = ["AUCClassifier", "AdversarialClassifier", "DROClassifier", "DRORegressor"]

Fitted = TypeVar("Fitted", bound="Estimator")
LEAST_ROWS_DRAWN = 400_000  # By a network without a budget. On a small table, 20 epochs would be 20 steps.
CHECKS = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}


class Estimator(BaseEstimator):
    """Its parameters are options of `solve`, and None leaves one at its default. `options` holds any others."""

    problem: ClassVar[str]
    random_state: Any
    options: dict[str, Any] | None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _solve(self: Fitted, features: Any, labels: NDArray[Any], groups: Any = None, **fixed: Any) -> Fitted:
        own = {name: value for name, value in self.get_params(deep=False).items() if value is not None}
        own.pop("random_state", None)
        more = own.pop("options", {})
        if isinstance(self.random_state, numbers.Integral):
            own["seed"] = self.random_state
        else:
            own["seed"] = check_random_state(self.random_state).randint(2**31)
        is_network = self.problem == "adversarial" or own["model"] != "linear"
        if is_network and not (own | more).keys() & {"max_epochs", "max_iterations", "max_seconds"}:
            own["max_epochs"] = max(20, min(2000, LEAST_ROWS_DRAWN // len(labels)))
        options = {"comm": "self", "progress": False, "groups": groups} | fixed | own | more
        result = solve(self.problem, (features, labels), **options)
        if result._has_seen_ctrl_c:
            raise KeyboardInterrupt  # A search over many fits must end too.
        result._source = None
        self.result_, self.n_iter_ = result, result.iterations
        return self

    def _scores(self, features: Any) -> NDArray[np.float64]:
        check_is_fitted(self)
        features = validate_data(self, features, reset=False, **CHECKS)
        scale = self.result_._record.facts["scale"]
        return self.result_._predict(features, None, {"feature_scale": scale}, is_quiet=True)[1]


class Classifier(ClassifierMixin, Estimator):
    def _fit(self: Fitted, features: Any, labels: Any, groups: Any = None) -> Fitted:
        features, labels = validate_data(self, features, labels, **CHECKS)
        check_classification_targets(labels)
        if not self.__sklearn_tags__().classifier_tags.multi_class and type_of_target(labels) != "binary":
            raise ValueError(f"Only binary classification is supported. The target is {type_of_target(labels)}.")
        classes, positions = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise ValueError("The labels have one class, and a classifier needs two or more.")
        self._solve(features, positions, groups)
        self.classes_ = classes
        return self

    def decision_function(self, X: Any) -> NDArray[np.float64]:
        """For two classes one score, which is above 0 for the second. Else a logit for each class."""
        scores = self._scores(X)
        scores = scores[:, : len(self.classes_)] if scores.ndim == 2 else scores
        return scores[:, 1] - scores[:, 0] if scores.shape[1:] == (2,) else scores

    def predict(self, X: Any) -> NDArray[Any]:
        scores = self.decision_function(X)
        predicted: NDArray[Any] = self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)]
        return predicted


class LogisticClassifier(Classifier):
    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        scores = self.decision_function(X)
        return np.asarray(softmax(np.column_stack([0 * scores, scores]) if scores.ndim == 1 else scores, axis=1))


class AUCClassifier(Classifier):
    """Ranks two classes by the square-loss surrogate of the area under the ROC curve.

    `predict` divides the classes midway between their mean scores. After `fit`, `result_` is the `cubimax.Result`.
    """

    problem = "auc"

    def __init__(
        self,
        *,
        model: Any = "linear",
        hidden: tuple[int, ...] | None = None,
        l2: float = 1e-4,
        tolerance: float | None = None,
        max_epochs: float | None = None,
        random_state: Any = 0,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.model, self.hidden, self.l2 = model, hidden, l2
        self.tolerance, self.max_epochs, self.random_state, self.options = tolerance, max_epochs, random_state, options

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any) -> AUCClassifier:
        return self._fit(X, y)

    def decision_function(self, X: Any) -> NDArray[np.float64]:
        """Each row's score, less the border between the classes."""
        return np.asarray(super().decision_function(X) - self.result_.x[-2:].mean())


class AdversarialClassifier(LogisticClassifier):
    """A classifier that withstands changes of its features: at a `penalty`, or within a `radius` in a `threat`'s norm.

    After `fit`, `result_` is the `cubimax.Result`, whose `evaluate` gives the robust accuracy.
    """

    problem = "adversarial"

    def __init__(
        self,
        *,
        threat: str = "penalty",
        penalty: float | None = None,
        radius: float | None = None,
        model: Any = "linear",
        hidden: tuple[int, ...] | None = None,
        l2: float = 1e-4,
        max_epochs: float | None = None,
        random_state: Any = 0,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.threat, self.penalty, self.radius = threat, penalty, radius
        self.model, self.hidden, self.l2 = model, hidden, l2
        self.max_epochs, self.random_state, self.options = max_epochs, random_state, options

    def fit(self, X: Any, y: Any) -> AdversarialClassifier:
        return self._fit(X, y)


class Reweighted(Estimator):
    problem = "dro"

    def __init__(
        self,
        *,
        divergence: str = "kl",
        penalty: float | None = None,
        cap: float | None = None,
        model: Any = "linear",
        hidden: tuple[int, ...] | None = None,
        l2: float = 1e-4,
        tolerance: float | None = None,
        max_epochs: float | None = None,
        random_state: Any = 0,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.divergence, self.penalty, self.cap = divergence, penalty, cap
        self.model, self.hidden, self.l2 = model, hidden, l2
        self.tolerance, self.max_epochs, self.random_state, self.options = tolerance, max_epochs, random_state, options


class DROClassifier(LogisticClassifier, Reweighted):
    """Logistic regression, or a network, against an adversary who reweights the rows at a `penalty`.

    After `fit`, `result_` is the `cubimax.Result`.
    """

    def fit(self, X: Any, y: Any, groups: Any = None) -> DROClassifier:
        """With `groups`, the adversary reweights those in place of the rows."""
        return self._fit(X, y, groups)


class DRORegressor(RegressorMixin, Reweighted):
    """Least squares against an adversary who reweights the rows. The `penalty` is by default the labels' variance.

    After `fit`, `result_` is the `cubimax.Result`.
    """

    def fit(self, X: Any, y: Any, groups: Any = None) -> DRORegressor:
        """With `groups`, the adversary reweights those in place of the rows."""
        features, labels = validate_data(self, X, y, y_numeric=True, **CHECKS)
        return self._solve(features, labels.astype(float), groups, loss="squared", penalty=np.var(labels) or 1.0)

    def predict(self, X: Any) -> NDArray[np.float64]:
        return self._scores(X)
