-- As JSON, a list takes thirty times its size before Python can hold it to the limits in limits.py. So what is far
-- past them is refused here first. `bytes` is pg_column_size(ROW(...)) of the arguments, which no TOAST hides.

CREATE OR REPLACE FUNCTION overlook._fits(bytes integer, entries integer DEFAULT 0, most_entries integer DEFAULT 100000)
RETURNS boolean LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF entries > most_entries OR bytes > 10000000 THEN
        RAISE USING ERRCODE = 'OV006',
            MESSAGE = CASE WHEN entries > most_entries
                THEN format('a list of %s entries is far past the limit', to_char(entries, 'FM9,999,999,999'))
                ELSE format('arguments of %s bytes are far past the limit', to_char(bytes, 'FM9,999,999,999')) END,
            HINT = 'Ask for fewer. A call takes up to 10,000 buckets, 100 fractions and 2 MB of arguments, '
                'and a margin up to 32 MB of cells and weights.';
    END IF;
    RETURN true;
END
$$;
COMMENT ON FUNCTION overlook._fits(integer, integer, integer) IS
    'Internal. Refuses arguments that are too large even to turn into JSON.';
