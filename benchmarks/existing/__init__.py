"""SimPy models in the styles that people write them in. None of them knows of desgrad."""
