"""The FFT's sign, short-time spectra, covariances, filter design and the filter bank."""
