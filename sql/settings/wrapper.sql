-- For functions that turn their arguments into JSON. TimeZone stays the caller's: as anywhere in SQL,
-- it decides on which date a timestamptz argument falls.
SET search_path = pg_catalog, pg_temp
SET plan_cache_mode = force_generic_plan
SET extra_float_digits = 1
