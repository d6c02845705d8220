import numpy as np
import pytest
from samples import best_ranking, table
from sklearn.datasets import load_diabetes, load_iris
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from cubimax.estimators import AdversarialClassifier, AUCClassifier, DROClassifier, DRORegressor

X, Y = table()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("kind", [AUCClassifier, AdversarialClassifier, DROClassifier, DRORegressor])
def test_it_passes_scikit_learns_checks(kind):
    statuses = [check["status"] for check in check_estimator(kind())]
    assert statuses.count("passed") > 40


def test_the_models_are_those_of_known_solvers():
    ranker = AUCClassifier(l2=1e-2).fit(X, Y)
    assert np.ptp(ranker.decision_function(X) - X @ best_ranking(X, Y, 1e-2)) < 1e-4
    # At a huge penalty the adversary does nothing.
    plain = LogisticRegression(C=np.inf, tol=1e-10).fit(X, Y)
    assert DROClassifier(penalty=1e7, l2=0).fit(X, Y).predict_proba(X) == pytest.approx(
        plain.predict_proba(X), abs=1e-4
    )
    assert DRORegressor(penalty=1e7, l2=0).fit(X, Y).predict(X) == pytest.approx(
        Ridge(0).fit(X, Y).predict(X), abs=1e-4
    )
    robust = AdversarialClassifier(penalty=1e4, l2=0, max_epochs=200).fit(X, Y)
    assert robust.predict_proba(X) == pytest.approx(plain.predict_proba(X), abs=0.02)


@pytest.mark.parametrize(
    "estimator", [AUCClassifier(), AdversarialClassifier(model="mlp", hidden=(8,)), DROClassifier()]
)
def test_a_search_over_a_pipeline_runs_in_other_processes(estimator):
    pipeline = make_pipeline(StandardScaler(), estimator)
    option = f"{pipeline.steps[-1][0]}__l2"
    labels = np.array(["well", "ill"])[Y]
    search = GridSearchCV(pipeline, {option: [1e-3, 1e3]}, cv=3, n_jobs=2, scoring="roc_auc", error_score="raise").fit(
        X, labels
    )
    assert roc_auc_score(labels, search.decision_function(X)) > 0.75
    assert np.ptp(search.cv_results_["mean_test_score"]) > 0


def test_the_defaults_suit_small_tables_in_any_unit():
    features, labels = load_iris(return_X_y=True)
    assert AdversarialClassifier(penalty=20).fit(features, labels).score(features, labels) > 0.93
    features, labels = load_diabetes(return_X_y=True)
    assert DRORegressor().fit(features, labels).score(features, labels) > 0.95 * Ridge(0).fit(features, labels).score(
        features, labels
    )
