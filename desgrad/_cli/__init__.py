"""The desgrad command."""
