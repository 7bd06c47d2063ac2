"""The analyst's page. It reaches the database only through `overlook_pg.client`."""
