"""From a table to a cross-validated model and back to predictions: `fpa.fit`, `fpa fit` and `fpa predict`."""
