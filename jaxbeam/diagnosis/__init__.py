"""An array's report, the health of channels, and the autodiff check."""
