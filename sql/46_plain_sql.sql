-- What plain SQL is rewritten with, and onto. All of it runs with the caller's own rights.

-- One call tells the rewriter what the names of a statement mean. `path` is the caller's search path.
-- Where `tables` is NULL, it describes every release.
CREATE OR REPLACE FUNCTION overlook._look_up(tables jsonb, functions jsonb, types regtype[], path name[])
RETURNS text LANGUAGE plpgsql STABLE @wrapper_settings@ SET jit = off AS $$
DECLARE
    allowed boolean := has_table_privilege('overlook.releases', 'SELECT');
    relations oid[];
    names text[];
    releases json;
    sources oid[];
    routines json;
    found_types json;
BEGIN
    SELECT array_agg(name), array_agg((
            SELECT pg_class.oid FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
            WHERE relname = name::name AND (nspname = schema::name OR schema IS NULL AND nspname = ANY (path))
            ORDER BY array_position(path, nspname) LIMIT 1))
        INTO names, relations FROM jsonb_to_recordset(tables) AS wanted(schema text, name text);
    IF allowed THEN
        WITH known AS MATERIALIZED (
            SELECT release, parse_ident(source) AS source, relation::oid, published_at FROM overlook.releases
        ), named AS (SELECT * FROM known WHERE tables IS NULL OR release = ANY (names) OR source[2] = ANY (names))
        SELECT array_agg(relation), json_agg(json_build_object(
                'name', release, 'source', source, 'relation', relation::bigint,
                'is_usable', (SELECT has_schema_privilege(relnamespace, 'USAGE') FROM pg_class WHERE oid = relation),
                'description', overlook._ask('description', release, '{}'),
                'newer', (SELECT release FROM known WHERE source = named.source AND published_at > named.published_at
                          ORDER BY published_at DESC LIMIT 1)) ORDER BY release)
            INTO sources, releases FROM named;
    END IF;
    IF releases IS NULL THEN
        RETURN json_build_object('allowed', allowed);
    END IF;
    IF functions <> '[]' THEN
        -- A name is taken for what any of its overloads is.
        SELECT json_agg(traits) INTO routines FROM jsonb_to_recordset(functions) AS wanted(schema text, name text), LATERAL (
            SELECT bool_or(prokind = 'a') AS is_aggregate, bool_or(proretset) AS returns_set,
                   bool_or(provolatile = 'v') AS is_volatile,
                   min(ARRAY(SELECT each FROM unnest(proargnames, proargmodes) AS arguments(each, mode)
                             WHERE mode IN ('o', 'b', 't'))) AS outputs
            FROM pg_proc JOIN pg_namespace ON pg_namespace.oid = pronamespace
            WHERE proname = name::name AND (nspname = schema::name OR schema IS NULL AND nspname = ANY (path))) AS traits;
    END IF;
    -- The catalogs give a source's own types and collations. The table is never read.
    WITH RECURSIVE declared(relation, name, place, type, typmod, sorting, required) AS (
        SELECT attrelid, attname, attnum, atttypid, atttypmod, attcollation, attnotnull FROM pg_attribute
        WHERE attrelid = ANY (relations || sources) AND attnum > 0 AND NOT attisdropped
        UNION ALL
        SELECT relation, name, place, typbasetype, typtypmod, sorting, required FROM declared,
            LATERAL (SELECT typbasetype, typtypmod FROM pg_type WHERE oid = type AND typtype = 'd' LIMIT 1) AS base
    )
    SELECT json_agg(json_build_array(relation::bigint, name, format_type(type, typmod), typmod, required, usable, labels, (
            SELECT json_build_object(
                'name', CASE WHEN collname <> 'default' THEN collnamespace::regnamespace || '.' || quote_ident(collname) END,
                'usable', has_schema_privilege(collnamespace, 'USAGE'), 'is_exact', collisdeterministic,
                'is_binary', CASE WHEN collname = 'default'
                    THEN (SELECT datlocprovider = 'b' OR datlocprovider = 'c' AND datcollate ~* '^(C|POSIX)([.]UTF-?8)?$'
                          FROM pg_database WHERE datname = current_database())
                    ELSE collprovider = 'b' OR collprovider = 'c' AND collcollate ~* '^(C|POSIX)([.]UTF-?8)?$' END)
            FROM pg_collation WHERE oid = sorting)) ORDER BY place)
        INTO found_types FROM declared, LATERAL (
            SELECT has_schema_privilege(typnamespace, 'USAGE') AS usable, CASE WHEN typtype = 'e' THEN
                ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = type ORDER BY enumsortorder) END AS labels
            FROM pg_type WHERE oid = type AND typtype <> 'd' LIMIT 1) AS base;
    RETURN json_build_object(
        'allowed', allowed, 'releases', releases, 'functions', routines, 'attributes', found_types, 'types', types,
        'relations', ARRAY(
            SELECT (SELECT json_build_array(pg_class.oid::bigint, nspname, relname, has_schema_privilege(relnamespace, 'USAGE'),
                        has_any_column_privilege(pg_class.oid, 'SELECT'))
                    FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace WHERE pg_class.oid = relation)
            FROM unnest(relations) AS relation),
        'api_schema', (SELECT api_schema FROM overlook.installation), 'zone', current_setting('TimeZone'),
        'conforming', current_setting('standard_conforming_strings')::boolean);
END
$$;
COMMENT ON FUNCTION overlook._look_up(jsonb, jsonb, regtype[], name[]) IS
    'Internal. What the tables and functions of a statement are, as far as the caller may know.';

CREATE OR REPLACE FUNCTION overlook._pieces(release text, request jsonb, facts jsonb[] DEFAULT NULL)
RETURNS TABLE (span text, low text, points text[])
LANGUAGE plpgsql STABLE ROWS 20 @wrapper_settings@ SET jit = off AS $$
DECLARE
    start integer := 0;
    reply record;
BEGIN
    PERFORM overlook._fits(pg_column_size(ROW(release, request, facts)), cardinality(facts));
    WHILE start IS NOT NULL LOOP
        SELECT * INTO reply FROM json_to_record(overlook._ask('pieces', release,
                request || jsonb_build_object('facts', facts, 'start', start)))
            AS stretch(spans text, lows text[], points text[], next integer);
        RETURN QUERY SELECT string_to_table(reply.spans, ';'), unnest(reply.lows), string_to_array(unnest(reply.points), '|');
        start := reply.next;
    END LOOP;
END
$$;
COMMENT ON FUNCTION overlook._pieces(text, jsonb, jsonb[]) IS
    'Internal. A column''s runs of cells, with values to try expressions on. Reads no count.';

-- plpython/overlook_core/analysis/lists.py gives the form of the lists, and groups.py that of the fields.
CREATE OR REPLACE FUNCTION overlook._estimates(release text, request jsonb, facts jsonb[], lists text)
RETURNS SETOF text[] LANGUAGE plpgsql STABLE ROWS 20
@wrapper_settings@ SET jit = off SET client_min_messages = notice AS $$
DECLARE
    reply record;
    said text;
BEGIN
    PERFORM overlook._fits(pg_column_size(ROW(release, request, facts)), cardinality(facts));
    SELECT * INTO reply FROM json_to_record(overlook._ask('estimates', release,
            request || jsonb_build_object('facts', facts), NULL, convert_to(lists, 'UTF8')))
        AS answers(lines text, notices text[]);
    FOREACH said IN ARRAY reply.notices LOOP
        RAISE NOTICE USING MESSAGE = said;
    END LOOP;
    RETURN QUERY SELECT string_to_array(string_to_table(reply.lines, ';'), '|', '');
END
$$;
COMMENT ON FUNCTION overlook._estimates(text, jsonb, jsonb[], text) IS
    'Internal. The aggregates of each group of cells, their intervals, and whether noise could explain the group.';

CREATE OR REPLACE FUNCTION overlook._few_enough(combinations numeric, most integer)
RETURNS boolean LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF combinations > most THEN
        RAISE USING ERRCODE = 'OV006',
            MESSAGE = format('the query tells apart %s combinations of cells, more than the limit of %s',
                to_char(combinations, 'FM999,999,999,999,999,999,999,999'), to_char(most, 'FM9,999,999,999')),
            HINT = 'Group into wider buckets, narrow the conditions, or ask for fewer aggregates at a time. '
                'Coarsen columns that share an expression: a / 10 > b / 10 takes a hundredth of what a > b does.';
    END IF;
    RETURN true;
END
$$;
COMMENT ON FUNCTION overlook._few_enough(numeric, integer) IS 'Internal. Refuses to list too many combinations of cells.';

-- A statement that wants rows can be described, and runs under LIMIT 0 or WHERE false, which never get here.
CREATE OR REPLACE FUNCTION overlook._no_rows(message text, hint text)
RETURNS SETOF boolean LANGUAGE plpgsql STABLE ROWS 1 SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RAISE feature_not_supported USING MESSAGE = message, HINT = hint;
END
$$;
COMMENT ON FUNCTION overlook._no_rows(text, text) IS 'Internal. Refuses a query at its first row.';

-- Its SET clause puts the session's time zone back when it returns.
CREATE OR REPLACE FUNCTION overlook._instant(written text, zone text, pattern text DEFAULT NULL)
RETURNS timestamptz LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET TimeZone = UTC AS $$
BEGIN
    PERFORM set_config('TimeZone', zone, true);
    IF pattern IS NULL THEN
        RETURN written::timestamptz;
    END IF;
    RETURN to_timestamp(written, pattern);
END
$$;
COMMENT ON FUNCTION overlook._instant(text, text, text) IS 'Internal. Reads a time as a session in that zone would.';

CREATE OR REPLACE FUNCTION overlook._written(instant timestamptz, zone text, pattern text DEFAULT NULL)
RETURNS text LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET TimeZone = UTC AS $$
BEGIN
    PERFORM set_config('TimeZone', zone, true);
    RETURN CASE WHEN pattern IS NULL THEN instant::text ELSE to_char(instant, pattern) END;
END
$$;
COMMENT ON FUNCTION overlook._written(timestamptz, text, text) IS 'Internal. Writes a time as a session in that zone would.';

CREATE OR REPLACE FUNCTION overlook._shifted(instant timestamptz, span interval, zone text)
RETURNS timestamptz LANGUAGE sql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT CASE days WHEN '0' THEN instant ELSE timezone(zone, timezone(zone, instant) + days) END + (span - days)
    FROM date_trunc('day', span) AS days
$$;
COMMENT ON FUNCTION overlook._shifted(timestamptz, interval, text) IS
    'Internal. Adds months and days by a zone''s calendar, and then the hours.';
