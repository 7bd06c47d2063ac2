-- For functions that read a source: whatever could change how generated SQL is read or evaluated.
SET TimeZone = 'UTC'
SET DateStyle = 'ISO, MDY'
SET IntervalStyle = postgres
SET extra_float_digits = 1
SET standard_conforming_strings = on
SET transform_null_equals = off
SET array_nulls = on
SET work_mem = '32MB'
SET hash_mem_multiplier = 2
