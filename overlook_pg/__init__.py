"""Differential privacy inside PostgreSQL."""
