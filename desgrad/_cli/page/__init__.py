"""`--report`: one HTML page that needs nothing else, for a reader with no Python."""
