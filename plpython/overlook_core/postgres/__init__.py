"""The way to PostgreSQL: statements, catalogs and the backend's cache. Only `spi` touches plpy."""
