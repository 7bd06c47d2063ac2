-- For functions that touch keys, counts or rows. A plan sent to the client would show row estimates.
SET search_path = pg_catalog, pg_temp
SET client_min_messages = warning
SET debug_print_parse = off
SET debug_print_rewritten = off
SET debug_print_plan = off
SET jit = off
