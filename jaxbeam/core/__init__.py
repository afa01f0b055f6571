"""The pytree base, argument checks, and tiling over frequencies and devices."""
