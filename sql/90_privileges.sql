-- Who may do what. Before this runs, the installer takes back every grant that is not a DBA's own.

ALTER FUNCTION overlook._load() OWNER TO overlook_owner;
ALTER FUNCTION overlook._answer OWNER TO overlook_owner;
ALTER FUNCTION overlook._as_owner() OWNER TO overlook_owner;
ALTER FUNCTION overlook._refuse_write() OWNER TO overlook_owner;
ALTER FUNCTION overlook_private.unlink_dropped_sources() OWNER TO overlook_owner;
ALTER FUNCTION overlook_private.note_renamed_sources() OWNER TO overlook_owner;
ALTER FUNCTION overlook_private.wait_for_scans() OWNER TO overlook_owner;
ALTER FUNCTION overlook_private.as_scanner() OWNER TO overlook_scanner;

-- Anyone: the building blocks, and which version is installed.
GRANT USAGE ON SCHEMA overlook TO PUBLIC;
GRANT SELECT ON overlook.installation TO PUBLIC;
GRANT EXECUTE ON FUNCTION
    overlook.quantize, overlook.badic_decomposition, overlook.laplace_noise,
    overlook._load, overlook._quantize, overlook._unwrap
    TO PUBLIC;

-- Analysts.
GRANT USAGE ON SCHEMA @api@, overlook_views TO overlook_analyst;
GRANT SELECT ON overlook.releases, overlook.columns, overlook.synopses, overlook.ledger, overlook.budgets
    TO overlook_analyst, overlook_owner;
GRANT EXECUTE ON FUNCTION
    @api@.private_histogram(text, text, integer, jsonb, double precision),
    @api@.private_histogram(text, text, anycompatible, anycompatible, integer, jsonb, double precision),
    @api@.private_histogram(text, text, text, text, integer, jsonb, double precision),
    @api@.private_histogram(text, text, anyarray, jsonb, double precision),
    @api@.private_heatmap(text, text, text, integer, integer, jsonb, double precision, anyarray, anycompatiblearray),
    @api@.private_count(text, jsonb, double precision),
    @api@.private_null_count(text, text, jsonb, double precision),
    @api@.private_distinct_count(text, text, jsonb, double precision),
    @api@.private_quantiles(text, text, double precision[], jsonb, double precision),
    @api@.private_mean(text, text, jsonb, double precision),
    @api@.private_sum(text, text, jsonb, double precision),
    overlook.cells, overlook.column_cells, overlook.cell_margins, overlook.margin, overlook.weighted_margin,
    overlook._fits, overlook._lower_bounds, overlook._ask, overlook._answer
    TO overlook_analyst;

-- Curators.
GRANT USAGE ON SCHEMA overlook_quantized TO overlook_curator;
GRANT EXECUTE ON FUNCTION
    overlook.publish, overlook.set_budget, overlook.retract, overlook.check_policy, overlook.preview,
    overlook.preview_rows, overlook._quantized_rows, overlook._curate, overlook._as_owner, overlook._refuse_write
    TO overlook_curator;
GRANT EXECUTE ON FUNCTION overlook._run TO overlook_curator, overlook_owner, overlook_scanner;

-- overlook_owner. It cannot write the code, rewrite the ledger, or change a release.
GRANT USAGE ON SCHEMA overlook_private TO overlook_owner;
GRANT USAGE, CREATE ON SCHEMA overlook_views, overlook_quantized TO overlook_owner;
GRANT EXECUTE ON FUNCTION overlook_private.random_key, overlook_private.as_scanner, overlook_private.relink_sources
    TO overlook_owner;
GRANT SELECT ON ALL TABLES IN SCHEMA overlook_private TO overlook_owner;
GRANT INSERT ON overlook_private.ledger, overlook_private.keys, overlook_private.counts, overlook_private.fingerprints
    TO overlook_owner;
GRANT INSERT, DELETE ON overlook_private.releases, overlook_private.source_relations TO overlook_owner;
GRANT INSERT, UPDATE ON overlook_private.sources TO overlook_owner;

DO $$
DECLARE
    relation regclass;
    reader text;
BEGIN
    -- pg_read_all_data and pg_write_all_data pass every grant, but row-level security still binds them.
    FOR relation IN SELECT oid FROM pg_class WHERE relnamespace = 'overlook_private'::regnamespace AND relkind = 'r' LOOP
        EXECUTE format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY', relation);
        EXECUTE format('DROP POLICY IF EXISTS owner_only ON %s', relation);
        EXECUTE format('CREATE POLICY owner_only ON %s TO overlook_owner USING (true)', relation);
    END LOOP;
    -- Views read with their owner's rights, which should be no superuser's. This also repairs a restore without
    -- owners. A view that someone else has put into our schemas must not gain those rights.
    FOR relation, reader IN
        SELECT pg_class.oid, ours.reader FROM (
            SELECT name, NULL FROM unnest('{overlook.installation, overlook.releases, overlook.columns, overlook.synopses,
                overlook.ledger, overlook.budgets, overlook_private.named_sources, overlook_private.scan_gate}'::text[]) AS name
            UNION ALL SELECT 'overlook_quantized.' || quote_ident(name), 'overlook_curator' FROM overlook_private.releases
            UNION ALL SELECT 'overlook_views.' || quote_ident(view), 'overlook_analyst'
            FROM overlook_private.releases, jsonb_to_recordset(summary -> 'synopses') AS entry(view text)
        ) AS ours(name, reader)
        JOIN pg_class ON pg_class.oid = to_regclass(ours.name)
        JOIN pg_roles ON pg_roles.oid = relowner AND (rolsuper OR rolname = 'overlook_owner')
    LOOP
        EXECUTE format('ALTER VIEW %s OWNER TO overlook_owner', relation);
        IF reader IS NOT NULL THEN
            EXECUTE format('GRANT SELECT ON %s TO %I', relation, reader);
        END IF;
    END LOOP;
END
$$;
