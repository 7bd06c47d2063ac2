"""The `overlook` command."""
