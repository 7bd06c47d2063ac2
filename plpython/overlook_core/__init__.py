"""The code that runs inside PostgreSQL. It needs only numpy and cryptography."""
