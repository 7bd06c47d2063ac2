-- The curator's functions. They read the source with the caller's own rights.

-- `through` may be a date, a time, or text, which is read in the column's time zone.
CREATE OR REPLACE FUNCTION overlook.publish(
    release text, source regclass, policy jsonb, readers text[] DEFAULT NULL,
    through anycompatible DEFAULT NULL::text, replace boolean DEFAULT false)
RETURNS text LANGUAGE sql VOLATILE @wrapper_settings@ AS $$
    SELECT overlook._unwrap(overlook._curate('publish',
        jsonb_build_object('release', release, 'source', source::oid, 'policy', policy::text, 'readers', readers,
                           'through', through, 'zone', current_setting('TimeZone'), 'replace', replace))) #>> '{}'
$$;
COMMENT ON FUNCTION overlook.publish IS
    'Publishes a source under a policy, with a fresh key, and spends the policy''s epsilon for good. Returns the release''s name.';

CREATE OR REPLACE FUNCTION overlook.refresh(
    release text, through anycompatible DEFAULT NULL::text, check_all boolean DEFAULT false)
RETURNS jsonb LANGUAGE sql VOLATILE @wrapper_settings@ AS $$
    SELECT overlook._unwrap(overlook._curate('refresh', jsonb_build_object(
        'release', release, 'through', through, 'zone', current_setting('TimeZone'), 'check_all', check_all)))::jsonb
$$;
COMMENT ON FUNCTION overlook.refresh IS
    'Closes the periods of a growing release that are due, at no further cost. check_all looks for late rows in every period.';

CREATE OR REPLACE FUNCTION overlook.set_readers(release text, readers text[])
RETURNS text LANGUAGE sql VOLATILE @wrapper_settings@ AS $$
    SELECT overlook._unwrap(overlook._curate('set_readers', jsonb_build_object('release', release, 'readers', readers))) #>> '{}'
$$;
COMMENT ON FUNCTION overlook.set_readers(text, text[]) IS
    'Keeps a release to the analysts who are in one of these roles. NULL is every analyst. Returns the release''s name.';

CREATE OR REPLACE FUNCTION overlook.set_budget(source regclass, epsilon numeric, pool text DEFAULT NULL)
RETURNS numeric LANGUAGE sql VOLATILE @wrapper_settings@ AS $$
    SELECT (overlook._unwrap(overlook._curate('set_budget',
        jsonb_build_object('source', source::oid, 'epsilon', epsilon, 'pool', pool))) #>> '{}')::numeric
$$;
COMMENT ON FUNCTION overlook.set_budget IS
    'Sets the total epsilon that all releases of a source may spend, or of all the sources in its pool. Returns the new budget.';

CREATE OR REPLACE FUNCTION overlook.retract(release text)
RETURNS text LANGUAGE sql VOLATILE @wrapper_settings@ AS $$
    SELECT overlook._unwrap(overlook._curate('retract', jsonb_build_object('release', release))) #>> '{}'
$$;
COMMENT ON FUNCTION overlook.retract(text) IS
    'Destroys a release''s key, counts and views, and warns of what goes with them. Refunds nothing. Returns the release''s name.';

CREATE OR REPLACE FUNCTION overlook.dependents(release text)
RETURNS TABLE (kind text, name text) LANGUAGE sql VOLATILE @wrapper_settings@ AS $$
    SELECT * FROM json_to_recordset(overlook._unwrap(overlook._curate('dependents', jsonb_build_object('release', release))))
        AS dependent(kind text, name text)
$$;
COMMENT ON FUNCTION overlook.dependents(text) IS 'What users have built on a release''s views, and a retraction would drop.';

CREATE OR REPLACE FUNCTION overlook.check_policy(source regclass, policy jsonb)
RETURNS jsonb LANGUAGE sql VOLATILE @wrapper_settings@ AS $$
    SELECT overlook._unwrap(overlook._curate('check_policy',
        jsonb_build_object('source', source::oid, 'policy', policy::text)))::jsonb
$$;
COMMENT ON FUNCTION overlook.check_policy(regclass, jsonb) IS
    'Validates a policy against a source''s columns, and reports the split of epsilon and the intervals to expect. Reads no row.';

CREATE OR REPLACE FUNCTION overlook.preview_policy(source regclass, policy jsonb, rescan boolean DEFAULT true)
RETURNS jsonb LANGUAGE sql VOLATILE @wrapper_settings@ AS $$
    SELECT report::jsonb || jsonb_build_object('policy', (report ->> 'policy')::jsonb)
    FROM overlook._unwrap(overlook._curate('preview_policy',
        jsonb_build_object('source', source::oid, 'policy', policy::text, 'rescan', rescan))) AS report
$$;
COMMENT ON FUNCTION overlook.preview_policy(regclass, jsonb, boolean) IS
    'As overlook.check_policy, for what "auto" finds under a throwaway key, with that "policy". Spends nothing, so it is not for analysts.';

CREATE OR REPLACE FUNCTION overlook.preview(
    source regclass, policy jsonb, x_column text, y_column text DEFAULT NULL,
    x_buckets integer DEFAULT NULL, y_buckets integer DEFAULT NULL,
    filter jsonb DEFAULT NULL, confidence double precision DEFAULT 0.99, rescan boolean DEFAULT true)
RETURNS SETOF overlook.preview_row LANGUAGE sql VOLATILE @wrapper_settings@ AS $$
    SELECT * FROM json_populate_recordset(NULL::overlook.preview_row, overlook._unwrap(overlook._curate('preview',
        jsonb_build_object('source', source::oid, 'policy', policy::text, 'x_column', x_column, 'y_column', y_column,
                           'x_buckets', x_buckets, 'y_buckets', y_buckets, 'filter', filter,
                           'confidence', confidence, 'rescan', rescan))))
    WHERE overlook._fits(pg_column_size(ROW(policy, filter)))
$$;
COMMENT ON FUNCTION overlook.preview(regclass, jsonb, text, text, integer, integer, jsonb, double precision, boolean) IS
    'True against noisy counts under a throwaway key. Spends nothing. With rescan => false it reuses this connection''s last scan of the same cells.';

CREATE OR REPLACE FUNCTION overlook.preview_measure(
    source regclass, policy jsonb, measure text, x_column text DEFAULT NULL, y_column text DEFAULT NULL,
    x_buckets integer DEFAULT NULL, y_buckets integer DEFAULT NULL,
    filter jsonb DEFAULT NULL, confidence double precision DEFAULT 0.99, rescan boolean DEFAULT true)
RETURNS TABLE (
    x_bucket integer, x_label text, x_low text, x_high text, y_bucket integer, y_label text, y_low text, y_high text,
    true_count bigint, true_sum double precision, sum double precision, sum_ci_low double precision, sum_ci_high double precision,
    true_mean double precision, mean double precision, mean_ci_low double precision, mean_ci_high double precision)
LANGUAGE sql VOLATILE @wrapper_settings@ AS $$
    SELECT x_bucket, x_label, x_low, x_high, y_bucket, y_label, y_low, y_high,
           (entry ->> 'true_count')::bigint, (entry ->> 'true_sum')::float8, sum, sum_ci_low, sum_ci_high,
           (entry ->> 'true_mean')::float8, mean, mean_ci_low, mean_ci_high
    FROM json_array_elements(overlook._unwrap(overlook._curate('preview_measure',
        jsonb_build_object('source', source::oid, 'policy', policy::text, 'measure', measure,
                           'x_column', x_column, 'y_column', y_column, 'x_buckets', x_buckets, 'y_buckets', y_buckets,
                           'filter', filter, 'confidence', confidence, 'rescan', rescan)))) AS entries(entry),
        json_populate_record(NULL::overlook.measure_row, entry)
    WHERE overlook._fits(pg_column_size(ROW(policy, filter)))
$$;
COMMENT ON FUNCTION overlook.preview_measure IS
    'As overlook.preview, for a measure''s sum and mean in each bucket of up to two columns. The true values are clamped too.';

CREATE OR REPLACE FUNCTION overlook.preview_rows(source regclass, policy jsonb, rescan boolean DEFAULT true)
RETURNS jsonb LANGUAGE sql VOLATILE @wrapper_settings@ AS $$
    SELECT overlook._unwrap(overlook._curate('preview_rows',
        jsonb_build_object('source', source::oid, 'policy', policy::text, 'rescan', rescan)))::jsonb
$$;
COMMENT ON FUNCTION overlook.preview_rows(regclass, jsonb, boolean) IS
    'True counts: {"rows", "without_person", "over_cap", "columns": {name: {"null", "outside"}}}, and for any "measures" {name: {"below", "above", "mean", "clamped_mean"}}. Spends nothing.';

CREATE OR REPLACE FUNCTION overlook._quantized_rows(release text)
RETURNS SETOF record LANGUAGE plpgsql VOLATILE @private_settings@ @scan_settings@ AS $$
BEGIN
    RETURN QUERY EXECUTE
        overlook._unwrap(overlook._curate('quantized_query', jsonb_build_object('release', release))) #>> '{}';
END
$$;
COMMENT ON FUNCTION overlook._quantized_rows(text) IS
    'Internal. Feeds a view in overlook_quantized with the caller''s rights, and without a dependency on the source.';
