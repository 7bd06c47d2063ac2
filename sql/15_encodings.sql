-- PL/Python converts values to and from the database's encoding, but neither a statement's text nor an error's.
-- So outside UTF8, both travel through here as values.

CREATE OR REPLACE FUNCTION overlook._run(statement text, is_query boolean)
RETURNS record LANGUAGE plpgsql VOLATILE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    outcome record;
    row_total bigint;
    detail text;
    hint text;
BEGIN
    IF NOT is_query THEN
        EXECUTE statement;
        RETURN NULL;
    END IF;
    EXECUTE statement INTO outcome;
    GET DIAGNOSTICS row_total = ROW_COUNT;
    IF row_total = 0 THEN
        RETURN NULL;
    ELSIF row_total > 1 THEN
        RAISE too_many_rows;
    END IF;
    RETURN outcome;
EXCEPTION WHEN query_canceled OR assert_failure OR OTHERS THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL, hint = PG_EXCEPTION_HINT;
    SELECT SQLSTATE AS failed_with, SQLERRM AS message, nullif(detail, '') AS detail, nullif(hint, '') AS hint
    INTO outcome;
    RETURN outcome;
END
$$;
COMMENT ON FUNCTION overlook._run(text, boolean) IS
    'Internal. Runs a statement with the caller''s own rights, and gives its one row or its error.';
