"""The optax loop, objectives, λ and the field prior."""
