"""A run that was pickled by the first release looks for its classes here. Nothing else does."""

from desgrad._loading.pickles import MIGRATED

globals().update(MIGRATED[__name__])
