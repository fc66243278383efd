from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from restwave_models.blocks.classifiers import fit_classifier, vote_logit
from restwave_models.blocks.node2vec import biased_walks, count_pairs, skip_gram
from restwave_models.method import Run, Windows
from restwave_models.recipe import recipe_for
from restwave_shared.errors import RestwaveError
from tests.models.papers.cohort import windows_for


def test_walks_follow_weights_and_the_second_order_bias():
    weights = np.array([[0, 1, 1, 0], [1, 0, 2, 3], [1, 2, 0, 0], [0, 3, 0, 0]], dtype=float)
    walks = biased_walks(weights, 200, 100, 0.5, 2.0, np.random.default_rng(0))
    assert (weights[walks[:, :-1], walks[:, 1:]] > 0).all()
    assert np.bincount(walks[:, 0]).tolist() == [200] * 4
    after = walks[:, 2:][(walks[:, :-2] == 0) & (walks[:, 1:-1] == 1)]
    back, beside, away = 1 / 0.5, 2, 3 / 2.0
    expected = np.array([back, 0, beside, away]) / (back + beside + away)
    np.testing.assert_allclose(np.bincount(after) / len(after), expected, atol=0.02)


def test_nearer_nodes_of_a_walk_count_more():
    counts = count_pairs(np.array([[0, 1, 2, 3]]), 4, context=2)
    assert counts[0].tolist() == counts[:, 0].tolist() == [0, 1, 0.5, 0]


def test_skip_gram_keeps_communities_together():
    random, community = np.random.default_rng(0), np.arange(12) % 3
    together = community[:, None] == community
    walks = biased_walks(np.where(together, 1, 0.02) - np.eye(12), 10, 100, 0.5, 2, random)
    points = skip_gram(torch.tensor(count_pairs(walks, 12, 10))[None], 16, random)[0]
    distances = torch.cdist(points, points).numpy()
    assert distances[together].max() < distances[~together].min()


@pytest.mark.parametrize(
    ("kind", "reference"),
    [
        ("knn", KNeighborsClassifier(7)),
        ("svm", SVC(kernel="linear", class_weight="balanced")),
        ("logistic", LogisticRegression(class_weight="balanced")),
        ("lda", LinearDiscriminantAnalysis()),
        ("tree", DecisionTreeClassifier(random_state=0)),
        ("boosting", GradientBoostingClassifier(random_state=0)),
    ],
)
def test_each_classifier_decides_as_scikit_learn_does(kind, reference):
    points = np.random.default_rng(0).normal(size=(240, 5))
    labels = (points[:40, 0] + points[:40, 1] ** 2 > 0.5).astype(np.int64)
    logits = fit_classifier(kind, points[:40], labels, 7, seed=0)(torch.tensor(points[40:])).numpy()
    np.testing.assert_array_equal(logits > 0, reference.fit(points[:40], labels).predict(points[40:]))
    if hasattr(reference, "decision_function"):
        np.testing.assert_allclose(logits, reference.decision_function(points[40:]), atol=1e-6)


def test_a_tied_vote_goes_to_healthy():
    assert (vote_logit(torch.arange(5.0), 4) > 0).tolist() == [False, False, False, True, True]


@pytest.mark.parametrize("fusion", ["graph", "feature", "decision"])
def test_a_joint_embedding_classifies_unlabelled_people_and_does_not_export(fusion):
    method = recipe_for(f"node2vec-{fusion}", "compact", {"embedding": "joint", "neighbours": 3}).build()
    method.fit(windows_for(method, range(8)), Run())
    unseen = windows_for(method, range(8, 12))
    logits = method.predict(Windows(unseen.features, unseen.recordings, unseen.people))["logit"]
    np.testing.assert_array_equal(logits > 0, unseen.labels)
    with pytest.raises(RestwaveError, match="embedding=cohort"):
        method.to_onnx()


def test_a_cohort_of_identical_people_gives_finite_scores():
    method = recipe_for("node2vec-graph", "compact").build()
    windows = windows_for(method, range(4), each=1)
    method.fit(replace(windows, features=windows.features[[0, 0, 0, 0]]), Run())
    assert np.isfinite(method.predict(windows)["logit"]).all()


def test_a_person_whose_label_changed_is_a_node_for_each_label():
    apart, together = (recipe_for("node2vec-graph", "compact", {"neighbours": 1}).build() for _ in range(2))
    windows = windows_for(apart, range(6), each=1)
    apart.fit(windows, Run())
    together.fit(replace(windows, people=windows.people // 2), Run())
    np.testing.assert_array_equal(together.predict(windows)["logit"], apart.predict(windows)["logit"])
