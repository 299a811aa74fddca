"""Running a model that was written without desgrad, with no line of it changed."""
