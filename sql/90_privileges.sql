-- Who may do what. Before this runs, the installer takes back every grant that is not a DBA's own.

ALTER FUNCTION overlook._load() OWNER TO overlook_owner;
ALTER FUNCTION overlook._answer OWNER TO overlook_owner;
ALTER FUNCTION overlook._read_as_owner() OWNER TO overlook_owner;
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
    overlook._load, overlook._unit, overlook._quantize, overlook._unwrap, overlook._look_up
    TO PUBLIC;
-- It does nothing for a caller who did not come through overlook._answer, to which a DBA may have admitted other roles.
GRANT EXECUTE ON FUNCTION overlook._read_as_owner TO PUBLIC;

-- Analysts.
GRANT USAGE ON SCHEMA @api@, overlook_views TO overlook_analyst;
GRANT SELECT ON overlook.releases, overlook.columns, overlook.measures, overlook.synopses,
    overlook.ledger, overlook.history, overlook.budgets, overlook.closings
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
    overlook.measure_buckets,
    overlook.cells, overlook.column_cells, overlook.cell_margins, overlook.margin, overlook.weighted_margin,
    overlook._pieces, overlook._estimates, overlook._few_enough, overlook._no_rows,
    overlook._instant, overlook._written, overlook._shifted,
    overlook._fits, overlook._histogram, overlook._lower_bounds, overlook._ask, overlook._answer
    TO overlook_analyst;

-- Curators.
GRANT USAGE ON SCHEMA overlook_quantized TO overlook_curator;
GRANT EXECUTE ON FUNCTION
    overlook.publish, overlook.refresh, overlook.set_budget, overlook.set_readers, overlook.retract, overlook.dependents,
    overlook.check_policy, overlook.preview_policy, overlook.preview, overlook.preview_measure, overlook.preview_rows,
    overlook._quantized_rows, overlook._curate, overlook._as_owner, overlook._refuse_write
    TO overlook_curator;
GRANT EXECUTE ON FUNCTION overlook._run TO overlook_curator, overlook_owner, overlook_scanner;

-- overlook_owner. It cannot write the code, rewrite the ledger, or change a release.
GRANT USAGE ON SCHEMA overlook_private TO overlook_owner;
GRANT USAGE, CREATE ON SCHEMA overlook_views, overlook_quantized, overlook_readers TO overlook_owner;
GRANT EXECUTE ON FUNCTION
    overlook_private.random_key, overlook_private.as_scanner, overlook_private.relink_sources, overlook_private.last_name,
    overlook_private.enter_gate, overlook_private.empty_gate
    TO overlook_owner;
GRANT SELECT ON ALL TABLES IN SCHEMA overlook_private TO overlook_owner;
GRANT INSERT ON overlook_private.ledger, overlook_private.keys, overlook_private.counts, overlook_private.fingerprints
    TO overlook_owner;
GRANT INSERT, DELETE ON overlook_private.releases, overlook_private.source_relations TO overlook_owner;
GRANT INSERT, UPDATE ON overlook_private.sources, overlook_private.pools TO overlook_owner;
GRANT INSERT ON overlook_private.source_names, overlook_private.closings TO overlook_owner;
GRANT INSERT, UPDATE, DELETE ON overlook_private.frozen_tables TO overlook_owner;

-- Only what is wrong is altered: each ALTER locks out readers, and other people's DDL reads some of these tables.
DO $$
DECLARE
    target record;
BEGIN
    -- pg_read_all_data and pg_write_all_data pass every grant, but row-level security still binds them.
    FOR target IN
        SELECT oid::regclass AS name FROM pg_class WHERE relnamespace = 'overlook_private'::regnamespace AND relkind = 'r'
        AND NOT (relrowsecurity AND EXISTS (
            SELECT FROM pg_policy WHERE polrelid = pg_class.oid AND polname = 'owner_only' AND polcmd = '*' AND polpermissive
            AND polroles = ARRAY['overlook_owner'::regrole::oid] AND pg_get_expr(polqual, polrelid) = 'true'
            AND polwithcheck IS NULL))
    LOOP
        EXECUTE format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY', target.name);
        EXECUTE format('DROP POLICY IF EXISTS owner_only ON %s', target.name);
        EXECUTE format('CREATE POLICY owner_only ON %s TO overlook_owner USING (true)', target.name);
    END LOOP;
    -- Views read with their owner's rights, which should be no superuser's. This also repairs a restore without
    -- owners. A view that someone else has put into our schemas must not gain those rights.
    FOR target IN
        SELECT pg_class.oid::regclass AS name FROM pg_class JOIN pg_roles ON pg_roles.oid = relowner AND rolsuper
        WHERE pg_class.oid = ANY ('{
            overlook.installation, overlook.releases, overlook.columns, overlook.measures, overlook.synopses, overlook.ledger,
            overlook.history, overlook.budgets, overlook.closings, overlook_private.named_sources, overlook_private.visible_sources,
            overlook_private.audiences, overlook_private.listed_roles, overlook_private.rights, overlook_private.readable,
            overlook_private.release_views, overlook_private.scan_gate, overlook_private.curators_turn}'::regclass[])
           OR pg_class.oid IN (SELECT relation FROM overlook_private.release_views)
    LOOP
        EXECUTE format('ALTER VIEW %s OWNER TO overlook_owner', target.name);
    END LOOP;
    FOR target IN
        SELECT DISTINCT pg_type.oid::regtype AS name FROM overlook_private.release_views
        JOIN pg_attribute ON attrelid = relation JOIN pg_type ON pg_type.oid = atttypid
        JOIN pg_roles ON pg_roles.oid = typowner AND rolsuper WHERE typnamespace = 'overlook_views'::regnamespace
    LOOP
        EXECUTE format('ALTER TYPE %s OWNER TO overlook_owner', target.name);
    END LOOP;
END
$$;
