"""What talks to PostgreSQL. Only `spi` touches plpy."""
