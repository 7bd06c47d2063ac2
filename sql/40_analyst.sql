-- The analyst's functions. Each runs as its caller, so that a cast of the caller's own never runs
-- with our rights, and hands plain JSON to overlook._ask. They are PL/pgSQL because that keeps its plans.

-- With no settings of its own, it is inlined into its callers' plans.
CREATE OR REPLACE FUNCTION overlook._histogram(reply json)
RETURNS SETOF overlook.histogram_row LANGUAGE sql STABLE AS $$
    SELECT bucket::int, label, low, high, count, count - margin, count + margin, cdf
    FROM json_to_record(reply) AS lists(labels text[], lows text[], highs text[], counts int8[], margins int8[], cdfs float8[]),
        unnest(labels, lows, highs, counts, margins, cdfs) WITH ORDINALITY AS buckets(label, low, high, count, margin, cdf, bucket)
$$;
COMMENT ON FUNCTION overlook._histogram(json) IS 'Internal. A histogram''s rows, from the lists in a reply.';

CREATE OR REPLACE FUNCTION @api@.private_histogram(
    release text, column_name text, buckets integer DEFAULT NULL,
    filter jsonb DEFAULT NULL, confidence double precision DEFAULT 0.99)
RETURNS SETOF overlook.histogram_row LANGUAGE plpgsql STABLE ROWS 50 @wrapper_settings@ AS $$
BEGIN
    PERFORM overlook._fits(pg_column_size(ROW(release, column_name, filter)));
    RETURN QUERY SELECT * FROM overlook._histogram(overlook._ask('histogram', release,
        jsonb_build_object('column', column_name, 'buckets', buckets, 'filter', filter, 'confidence', confidence)));
END
$$;
COMMENT ON FUNCTION @api@.private_histogram(text, text, integer, jsonb, double precision) IS
    'Noisy counts over all of a column''s cells, in the given number of buckets (default: up to 50, with round edges).';

CREATE OR REPLACE FUNCTION @api@.private_histogram(
    release text, column_name text, low anycompatible, high anycompatible, buckets integer DEFAULT NULL,
    filter jsonb DEFAULT NULL, confidence double precision DEFAULT 0.99)
RETURNS SETOF overlook.histogram_row LANGUAGE plpgsql STABLE ROWS 50 @wrapper_settings@ AS $$
BEGIN
    PERFORM overlook._fits(pg_column_size(ROW(release, column_name, low, high, filter)));
    RETURN QUERY SELECT * FROM overlook._histogram(overlook._ask('histogram', release,
        jsonb_build_object('column', column_name, 'low', low, 'high', high, 'buckets', buckets,
                           'filter', filter, 'confidence', confidence)));
END
$$;
COMMENT ON FUNCTION @api@.private_histogram(text, text, anycompatible, anycompatible, integer, jsonb, double precision) IS
    'Noisy counts over [low, high) in equal buckets. A NULL bound means the end of the column''s cells.';

CREATE OR REPLACE FUNCTION @api@.private_histogram(
    release text, column_name text, low text, high text, buckets integer DEFAULT NULL,
    filter jsonb DEFAULT NULL, confidence double precision DEFAULT 0.99)
RETURNS SETOF overlook.histogram_row LANGUAGE plpgsql STABLE ROWS 50 @wrapper_settings@ AS $$
BEGIN
    PERFORM overlook._fits(pg_column_size(ROW(release, column_name, low, high, filter)));
    RETURN QUERY SELECT * FROM overlook._histogram(overlook._ask('histogram', release,
        jsonb_build_object('column', column_name, 'low', low, 'high', high, 'buckets', buckets,
                           'filter', filter, 'confidence', confidence)));
END
$$;
COMMENT ON FUNCTION @api@.private_histogram(text, text, text, text, integer, jsonb, double precision) IS
    'Noisy counts over [low, high), with the bounds written as text. Times are ISO 8601, in the column''s time zone.';

CREATE OR REPLACE FUNCTION @api@.private_histogram(
    release text, column_name text, edges anyarray,
    filter jsonb DEFAULT NULL, confidence double precision DEFAULT 0.99)
RETURNS SETOF overlook.histogram_row LANGUAGE plpgsql STABLE ROWS 50 @wrapper_settings@ AS $$
BEGIN
    PERFORM overlook._fits(pg_column_size(ROW(release, column_name, edges, filter)), cardinality(edges));
    RETURN QUERY SELECT * FROM overlook._histogram(overlook._ask('histogram', release,
        jsonb_build_object('column', column_name, 'edges', edges, 'filter', filter, 'confidence', confidence)));
END
$$;
COMMENT ON FUNCTION @api@.private_histogram(text, text, anyarray, jsonb, double precision) IS
    'Noisy counts between rising edges: n edges give n - 1 buckets.';

-- The two kinds of polymorphic array let the axes' edges differ in type.
CREATE OR REPLACE FUNCTION @api@.private_heatmap(
    release text, x_column text, y_column text, x_buckets integer DEFAULT NULL, y_buckets integer DEFAULT NULL,
    filter jsonb DEFAULT NULL, confidence double precision DEFAULT 0.99,
    x_edges anyarray DEFAULT NULL::text[], y_edges anycompatiblearray DEFAULT NULL::text[])
RETURNS SETOF overlook.heatmap_row LANGUAGE plpgsql STABLE ROWS 2500 @wrapper_settings@ AS $$
DECLARE
    -- Each bucket's label, low and high come once, not once for each row.
    x text[];
    y text[];
    counts text;
    margins text;
BEGIN
    PERFORM overlook._fits(pg_column_size(ROW(release, x_column, y_column, filter, x_edges, y_edges)),
        greatest(cardinality(x_edges), cardinality(y_edges)));
    SELECT * INTO x, y, counts, margins FROM json_to_record(overlook._ask('heatmap', release,
        jsonb_build_object('x_column', x_column, 'y_column', y_column, 'x_buckets', x_buckets, 'y_buckets', y_buckets,
                           'x_edges', x_edges, 'y_edges', y_edges, 'filter', filter, 'confidence', confidence)))
        AS reply(x_sides text[], y_sides text[], all_counts text, all_margins text);
    RETURN QUERY
        SELECT i, x[i][1], x[i][2], x[i][3], j, y[j][1], y[j][2], y[j][3], count, count - margin, count + margin
        FROM unnest(counts::bigint[], margins::bigint[]) WITH ORDINALITY AS grid(count, margin, place),
            LATERAL (SELECT (place::int - 1) / array_length(y, 1) + 1, (place::int - 1) % array_length(y, 1) + 1) AS bucket(i, j);
END
$$;
COMMENT ON FUNCTION @api@.private_heatmap(text, text, text, integer, integer, jsonb, double precision, anyarray, anycompatiblearray) IS
    'Noisy counts over two columns that were published together, one row for each pair of buckets.';

CREATE OR REPLACE FUNCTION @api@.private_count(
    release text, filter jsonb DEFAULT NULL, confidence double precision DEFAULT 0.99)
RETURNS overlook.count_row LANGUAGE plpgsql STABLE @wrapper_settings@ AS $$
BEGIN
    PERFORM overlook._fits(pg_column_size(ROW(release, filter)));
    RETURN json_populate_record(NULL::overlook.count_row, overlook._ask('count', release,
        jsonb_build_object('filter', filter, 'confidence', confidence)));
END
$$;
COMMENT ON FUNCTION @api@.private_count(text, jsonb, double precision) IS
    'The noisy number of rows that match the filter.';

CREATE OR REPLACE FUNCTION @api@.private_null_count(
    release text, column_name text, filter jsonb DEFAULT NULL, confidence double precision DEFAULT 0.99)
RETURNS overlook.count_row LANGUAGE plpgsql STABLE @wrapper_settings@ AS $$
BEGIN
    PERFORM overlook._fits(pg_column_size(ROW(release, column_name, filter)));
    RETURN json_populate_record(NULL::overlook.count_row, overlook._ask('null_count', release,
        jsonb_build_object('column', column_name, 'filter', filter, 'confidence', confidence)));
END
$$;
COMMENT ON FUNCTION @api@.private_null_count(text, text, jsonb, double precision) IS
    'The noisy number of rows in a column''s missing cell: NULL, NaN, infinite, or outside the cells.';

CREATE OR REPLACE FUNCTION @api@.private_distinct_count(
    release text, column_name text, filter jsonb DEFAULT NULL, confidence double precision DEFAULT 0.99)
RETURNS overlook.count_row LANGUAGE plpgsql STABLE @wrapper_settings@ AS $$
BEGIN
    PERFORM overlook._fits(pg_column_size(ROW(release, column_name, filter)));
    RETURN json_populate_record(NULL::overlook.count_row, overlook._ask('distinct_count', release,
        jsonb_build_object('column', column_name, 'filter', filter, 'confidence', confidence)));
END
$$;
COMMENT ON FUNCTION @api@.private_distinct_count(text, text, jsonb, double precision) IS
    'The noisy number of distinct raw values of a column listed under "distinct". A filter picks one cell of each column under its "by".';

CREATE OR REPLACE FUNCTION @api@.private_quantiles(
    release text, column_name text, fractions double precision[] DEFAULT '{0.25,0.5,0.75}',
    filter jsonb DEFAULT NULL, confidence double precision DEFAULT 0.99)
RETURNS SETOF overlook.quantile_row LANGUAGE plpgsql STABLE ROWS 3 @wrapper_settings@ AS $$
BEGIN
    PERFORM overlook._fits(pg_column_size(ROW(release, column_name, fractions, filter)), cardinality(fractions));
    RETURN QUERY SELECT * FROM json_populate_recordset(NULL::overlook.quantile_row, overlook._ask('quantiles', release,
        jsonb_build_object('column', column_name, 'fractions', fractions, 'filter', filter, 'confidence', confidence)));
END
$$;
COMMENT ON FUNCTION @api@.private_quantiles(text, text, double precision[], jsonb, double precision) IS
    'Quantiles of the rows inside a column''s cells, as text that casts to the column''s type.';

CREATE OR REPLACE FUNCTION @api@.private_mean(
    release text, column_name text, filter jsonb DEFAULT NULL, confidence double precision DEFAULT 0.99)
RETURNS overlook.value_row LANGUAGE plpgsql STABLE @wrapper_settings@ AS $$
BEGIN
    PERFORM overlook._fits(pg_column_size(ROW(release, column_name, filter)));
    RETURN json_populate_record(NULL::overlook.value_row, overlook._ask('mean', release,
        jsonb_build_object('column', column_name, 'filter', filter, 'confidence', confidence)));
END
$$;
COMMENT ON FUNCTION @api@.private_mean(text, text, jsonb, double precision) IS
    'The mean of a measure''s clamped values. Or else that of the rows inside a column''s cells, whose width the interval then covers too.';

CREATE OR REPLACE FUNCTION @api@.private_sum(
    release text, column_name text, filter jsonb DEFAULT NULL, confidence double precision DEFAULT 0.99)
RETURNS overlook.value_row LANGUAGE plpgsql STABLE @wrapper_settings@ AS $$
BEGIN
    PERFORM overlook._fits(pg_column_size(ROW(release, column_name, filter)));
    RETURN json_populate_record(NULL::overlook.value_row, overlook._ask('sum', release,
        jsonb_build_object('column', column_name, 'filter', filter, 'confidence', confidence)));
END
$$;
COMMENT ON FUNCTION @api@.private_sum(text, text, jsonb, double precision) IS
    'The sum of a measure''s clamped values. Or else that of the rows inside a column''s cells, whose width the interval then covers too.';

CREATE OR REPLACE FUNCTION overlook.measure_buckets(
    release text, measure text, x_column text, y_column text DEFAULT NULL,
    x_buckets integer DEFAULT NULL, y_buckets integer DEFAULT NULL,
    filter jsonb DEFAULT NULL, confidence double precision DEFAULT 0.99,
    x_edges anyarray DEFAULT NULL::text[], y_edges anycompatiblearray DEFAULT NULL::text[])
RETURNS SETOF overlook.measure_row LANGUAGE plpgsql STABLE ROWS 50 @wrapper_settings@ AS $$
BEGIN
    PERFORM overlook._fits(pg_column_size(ROW(release, measure, x_column, y_column, filter, x_edges, y_edges)),
        greatest(cardinality(x_edges), cardinality(y_edges)));
    RETURN QUERY SELECT * FROM json_populate_recordset(NULL::overlook.measure_row, overlook._ask('measure_buckets', release,
        jsonb_build_object('measure', measure, 'x_column', x_column, 'y_column', y_column,
                           'x_buckets', x_buckets, 'y_buckets', y_buckets, 'x_edges', x_edges, 'y_edges', y_edges,
                           'filter', filter, 'confidence', confidence)));
END
$$;
COMMENT ON FUNCTION overlook.measure_buckets IS
    'A measure''s sum and mean in each bucket of one or two columns. The mean is NULL where noise could explain the rows.';
