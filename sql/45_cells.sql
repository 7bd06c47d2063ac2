-- Cell by cell: what the noisy views and rewritten SQL are built on.

CREATE OR REPLACE FUNCTION overlook.column_cells(release text, column_name text)
RETURNS TABLE (cell bigint, label text, low text, high text, includes_high boolean)
LANGUAGE sql STABLE @wrapper_settings@ AS $$
    SELECT stretch.*
    FROM generate_series(0, coalesce(
            (SELECT least(cells, 1000001) - 1 FROM overlook.columns WHERE columns.release = $1 AND columns.column_name = $2),
            0), 20000) AS start,
        json_to_recordset(overlook._ask('column_cells', $1, jsonb_build_object('column', $2, 'start', start)))
            AS stretch(cell bigint, label text, low text, high text, includes_high boolean)
$$;
COMMENT ON FUNCTION overlook.column_cells(text, text) IS
    'The bounds of a column''s cells, numbered from 0, without the missing cell. Reads no count.';

CREATE OR REPLACE FUNCTION overlook._lower_bounds(release text, column_name text, cells integer)
RETURNS TABLE (cell bigint, low text) LANGUAGE sql STABLE @wrapper_settings@ AS $$
    SELECT start + place - 1, low FROM generate_series(0, cells - 1, 20000) AS start,
        json_array_elements_text(overlook._ask('lower_bounds', release, jsonb_build_object('column', column_name, 'start', start)))
            WITH ORDINALITY AS stretch(low, place)
$$;
COMMENT ON FUNCTION overlook._lower_bounds(text, text, integer) IS 'Internal. One axis of overlook.cells.';

CREATE OR REPLACE FUNCTION overlook.cells(release text, columns text[])
RETURNS TABLE (cell bigint, x text, y text, z text, count bigint)
LANGUAGE sql STABLE ROWS 10000 @wrapper_settings@ SET jit = off SET enable_nestloop = off AS $$
    WITH reply AS MATERIALIZED (
        SELECT x, y, z, counts::bigint[], ARRAY(SELECT unnest(columns)) AS names
        FROM json_to_record(overlook._ask('cells', release, jsonb_build_object('columns', columns)))
            AS reply(x integer, y integer, z integer, counts text)
        WHERE overlook._fits(pg_column_size(ROW(release, columns)), cardinality(columns))
    )
    SELECT place - 1, xs.low, ys.low, zs.low, counts.count
    FROM unnest((SELECT counts FROM reply)) WITH ORDINALITY AS counts(count, place)
    JOIN overlook._lower_bounds(release, (SELECT names[1] FROM reply), (SELECT x FROM reply)) AS xs
      ON xs.cell = (place - 1) / (SELECT y * z FROM reply)
    JOIN overlook._lower_bounds(release, (SELECT names[2] FROM reply), (SELECT y FROM reply)) AS ys
      ON ys.cell = (place - 1) / (SELECT z FROM reply) % (SELECT y FROM reply)
    JOIN overlook._lower_bounds(release, (SELECT names[3] FROM reply), (SELECT z FROM reply)) AS zs
      ON zs.cell = (place - 1) % (SELECT z FROM reply)
$$;
COMMENT ON FUNCTION overlook.cells(text, text[]) IS
    'The noisy count of each combination of the cells of up to three columns. x, y and z are the lower bounds, NULL for missing.';

CREATE OR REPLACE FUNCTION overlook.cell_margins(release text, columns text[], confidence double precision DEFAULT 0.99)
RETURNS bigint[] LANGUAGE sql STABLE @wrapper_settings@ AS $$
    SELECT (overlook._ask('cell_margins', release,
        jsonb_build_object('columns', columns, 'confidence', confidence)) #>> '{}')::bigint[]
    WHERE overlook._fits(pg_column_size(ROW(release, columns)), cardinality(columns))
$$;
COMMENT ON FUNCTION overlook.cell_margins(text, text[], double precision) IS
    'Half the width of the interval of each row of overlook.cells. Entry n + 1 is that of cell n.';

CREATE OR REPLACE FUNCTION overlook.margin(
    release text, columns text[], cells bigint[], confidence double precision DEFAULT 0.99)
RETURNS bigint LANGUAGE sql STABLE @wrapper_settings@ AS $$
    SELECT overlook._ask('margin', release,
        jsonb_build_object('columns', columns, 'confidence', confidence), array_send(cells))::text::bigint
    WHERE overlook._fits(pg_column_size(ROW(release, columns)), cardinality(columns))
      AND overlook._fits(0, cardinality(cells), 3000000)
$$;
COMMENT ON FUNCTION overlook.margin(text, text[], bigint[], double precision) IS
    'Half the width of the interval for the sum of any rows of overlook.cells, given by their cell numbers. NULL or no cells give 0.';

CREATE OR REPLACE FUNCTION overlook.weighted_margin(
    release text, columns text[], cells bigint[], weights double precision[],
    center double precision DEFAULT 0, confidence double precision DEFAULT 0.99)
RETURNS double precision LANGUAGE sql STABLE @wrapper_settings@ AS $$
    SELECT (overlook._ask('weighted_margin', release,
        jsonb_build_object('columns', columns, 'center', center, 'confidence', confidence),
        array_send(cells), array_send(weights)) #>> '{}')::double precision
    WHERE overlook._fits(pg_column_size(ROW(release, columns)), cardinality(columns))
      AND overlook._fits(0, greatest(cardinality(cells), cardinality(weights)), 3000000)
$$;
COMMENT ON FUNCTION overlook.weighted_margin(text, text[], bigint[], double precision[], double precision, double precision) IS
    'Half the width of the interval for the sum of (weight - center) * count over rows of overlook.cells. NULL if a weight is not finite.';
