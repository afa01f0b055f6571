"""The covariance model and its fit, WPE, the cACGMM and WPD: pure functions over frequency."""
