"""Array files, presets, SOFA and learned models."""
