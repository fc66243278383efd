"""The papers' methods beside baselines and peers, on the same folds."""
